import pytest

from gateway.protocols.opcua.certificates import Certificate, self_signed
from gateway.runtime.store import state_dir
from gateway.servers.opcua.security.users import Users, is_password_of
from tests.cli.in_process import cli
from tests.servers.opcua.plant import make_table, serving
from tests.servers.opcua.secured import PASSWORD, key

__all__ = ["cli"]


@pytest.fixture(autouse=True)
def config(tmp_path):
    (tmp_path / "config.toml").write_text('[opcua]\nsecure = true\nhost_names = ["gateway.example"]\n')
    used(tmp_path / "config.state")


def used(folder):
    """As a daemon leaves it."""
    folder.mkdir(parents=True)
    (folder / "running-config.json").touch()
    return folder


@pytest.mark.parametrize("line", ["user add ann viewer", "user list", "cert show", "cert list"])
def test_success_in_a_folder_that_no_gateway_has_used_comes_with_a_warning(cli, tmp_path, line):
    (tmp_path / "config.toml").rename(tmp_path / "new.toml")
    code, printed = cli(f"{line} --config new.toml", f"{PASSWORD}\n")
    assert (code, "warning: no gateway has run on new.state" in printed) == (0, True)
    assert "warning" not in cli(f"{line} --config new.toml --state-dir named", f"{PASSWORD}\n")[1]


def test_a_services_config_leads_to_the_services_state_directory(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(state_dir, "SERVICE_CONFIGS", tmp_path)
    monkeypatch.setattr(state_dir, "SERVICE_STATES", tmp_path / "var")
    (tmp_path / "lab.toml").touch()
    folder = used(tmp_path / "var" / "lab")
    assert cli("user add ann viewer --config lab.toml", f"{PASSWORD}\n") == (0, "ann: added as viewer\n")
    assert list(Users(folder).all()) == ["ann"]
    used(tmp_path / "lab.state")
    assert (
        f"the service does not read; for it, give --state-dir {folder}"
        in cli("user list --config lab.toml")[1]
    )


def test_a_user_is_added_changed_listed_and_removed(cli, tmp_path, monkeypatch):
    assert cli("user add ann viewer", f"{PASSWORD}\n") == (0, "ann: added as viewer\n")
    assert cli("user role ann engineer") == (0, "ann: now engineer\n")
    monkeypatch.setenv("DMC_GATEWAY_PASSWORD", "another horse")
    assert cli("user password ann")[0] == 0
    assert is_password_of(Users(tmp_path / "config.state").require("ann"), "another horse")
    assert cli("user list")[1].split() == ["name", "role", "ann", "engineer"]
    assert cli("user remove ann")[0] == 0
    assert cli("user list")[1].split() == ["name", "role"]


def test_the_servers_certificate_is_shown_and_renewed(cli, tmp_path):
    _, first = cli("cert show")
    assert Certificate.read(tmp_path / "config.state/pki/own/certificate.der").fingerprint in first
    assert "gateway.example" in first
    assert cli("cert show") == (0, first)
    assert cli("cert renew")[1].splitlines()[1] != first.splitlines()[1]


def test_a_certificate_is_trusted_by_file_and_removed_by_fingerprint(cli, tmp_path):
    certificate = self_signed(key(), "hmi", [])
    (tmp_path / "hmi.der").write_bytes(certificate.der)
    assert cli("cert trust hmi.der")[0] == 0
    assert cli("cert list")[1].splitlines()[1].split()[:2] == ["trusted", certificate.fingerprint]
    assert cli(f"cert remove {certificate.fingerprint[:16]}")[0] == 0
    assert len(cli("cert list")[1].splitlines()) == 1


@pytest.mark.parametrize(
    ("line", "typed", "words"),
    [
        ("user add ann viewer hunter22", "", "a password is never an argument"),
        ("user add ann hunter22", "", "no such role"),
        ("user add ann viewer", "", "no password was given"),
        ("user add ann viewer", "short", "8 to 128"),
        ("user add a/b viewer", "", "is no user name"),
        ("user remove ann", "", "no such user"),
        ("user list --config other.toml", "", "no such file"),
        ("cert trust", "", "FILE|FINGERPRINT"),
        ("cert trust config.toml", "", "it is no certificate"),
        ("cert trust missing.der", "", "cannot be read"),
        ("cert trust abcd", "", "is no fingerprint"),
        ("cert remove 0123456789abcdef", "", "no certificate has this fingerprint"),
    ],
)
def test_a_mistake_gets_one_line_that_repeats_no_password(cli, line, typed, words):
    code, printed = cli(line, typed)
    assert (code, printed.count("\n")) == (2, 1)
    assert words in printed
    assert "hunter22" not in printed


def test_no_password_goes_to_a_server_that_is_not_secured_or_not_the_expected_one(cli, tmp_path):
    with serving(make_table()) as url:
        assert "is not secured" in cli(f"read --url {url} --user ann", PASSWORD)[1]
    with serving(make_table(), state_dir=tmp_path / "elsewhere", secure=True) as url:
        login = f"read --url {url} --user ann"
        assert "certificate is unknown" in cli(login, PASSWORD)[1]
        assert "another fingerprint" in cli(f"{login} --trust-server {'0' * 16}", PASSWORD)[1]
        assert "does not trust this client" in cli(f"{login} --state-dir elsewhere", PASSWORD)[1]
