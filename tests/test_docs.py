"""The docs against the product. Run as a module, this rewrites the tables that come from the code."""

import re

import pytest

from gateway.cli import COMMANDS
from gateway.config import load_config, scenarios, sections, tag_declarations
from gateway.control.types import Status
from gateway.device.discovery import device_types, load_device_type
from gateway.runtime.supervision.modes import TRANSITIONS, Input
from gateway.schema import Settings
from gateway.schema.models import ResponseSettings, read_model_file
from gateway.servers.modbus.settings import ModbusSettings
from gateway.servers.opcua.settings import OpcUaSettings
from gateway.simulation.simulation import Simulation
from gateway.tags import Mode, Reason
from rigs.configs import EXAMPLES, ROOT, STARTER, saved
from tests.support import wait_until

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def snippets(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def tag_table(match):
    rows = [
        f"| `{field.name}`{'*' * (field.role or 0)} | {field.type} "
        f"| {'' if field.offset is None else field.offset} | {field.description}. |\n"
        for field in getattr(tag_declarations, match[1])
    ]
    return f"<!-- {match[1]} -->\n\n| Tag | Type | Offset | Meaning |\n|---|---|---|---|\n{''.join(rows)}"


def fresh_tags_page():
    return re.sub(r"<!-- (\w+) -->\n(?:\n(?:\|.*\n)+)?", tag_table, page("tags.md"))


def fresh_faults_page():
    def row(*cells):
        return f"| {' | '.join(cells)} |\n"

    table = row("From", *(cause.name.lower().replace("_", " ") for cause in Input)) + "|---" * 6 + "|\n"
    for state, targets in TRANSITIONS.items():
        moves = ("" if target is state else f"`{target.name.lower()}`" for target in targets.values())
        table += row(f"`{state.name.lower()}`", *moves)
    return re.sub(
        r"(<!-- TRANSITIONS -->\n\n)(?:\| From .*\n(?:\|.*\n)+\n)?", rf"\1{table}\n", page("faults.md")
    )


def test_the_table_of_transitions_is_the_machines():
    assert page("faults.md") == fresh_faults_page()
    assert "| `holding` |  | `idle` | `controlling` |  | `shed` |" in page("faults.md")


def test_the_tag_tables_are_those_declared():
    assert page("tags.md") == fresh_tags_page()


@pytest.mark.parametrize("kind", [Mode, Reason, Status])
def test_every_number_that_clients_see_is_listed(kind):
    assert [
        member for member in kind if f"{member.value} `{member.name.lower()}`" not in page("tags.md")
    ] == []


def test_every_config_key_is_described():
    classes = [
        cls
        for cls in (vars(sections) | vars(scenarios)).values()
        if isinstance(cls, type) and issubclass(cls, Settings)
    ]
    classes += [OpcUaSettings, ModbusSettings, ResponseSettings]
    classes += [load_device_type(name).settings_class for name in device_types()]
    text = "".join(
        path.read_text(encoding="utf-8") for path in PAGES if path.name not in ("tags.md", "CONTRIBUTING.md")
    )
    keys = {key for cls in classes if cls is not sections.Root for key in cls.model_fields}
    assert {key for key in keys if f"`{key}`" not in text} == set()


def test_every_command_and_example_is_described():
    names = [*COMMANDS, *(path.stem for path in EXAMPLES.glob("*.toml"))]
    assert [name for name in names if not re.search(rf"[|,] `{name}[` ]", page("commands.md"))] == []


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((?!https://)([^)]+)\)", path.read_text("utf-8"))
    ):
        text = (path.parent / (target or path.name)).read_text(encoding="utf-8", errors="replace")
        titles = [
            re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in re.findall(r"#+ (.*)", text)
        ]
        assert anchor in ["", *titles]


def test_the_sample_config_holds_its_setpoint(tmp_path):
    config = load_config(saved(tmp_path, snippets("config.md", "toml")[0]))
    simulation = Simulation(config, config.scenarios["surge"])
    assert max(simulation.cycles()) == 900
    assert simulation.table.read("tank.level.value").value == pytest.approx(55, abs=0.01)


def test_the_sample_model_file_loads(tmp_path):
    assert (
        read_model_file(saved(tmp_path, snippets("config.md", "json")[0])).responses["T1", "Q1"].gain == 0.6
    )


def test_the_samples_for_an_hmi_load(tmp_path):
    controller = STARTER.read_text().partition("[devices.board]")
    config = load_config(saved(tmp_path, "".join([*snippets("hmi.md", "toml"), *controller[1:]])))
    assert (config.warnings, config.modbus.pins[0].multiplier) == ([], 10)


def test_the_sample_plugin_drives_its_oven(tmp_path):
    module = {}
    exec(snippets("architecture.md", "python")[0], module)
    power = saved(tmp_path, "0", "power")
    saved(tmp_path, "20", "temperature")
    oven = module["Oven"]("oven", module["OvenSettings"](type="oven", folder=str(tmp_path)))
    oven.open()
    wait_until(lambda: oven.read(0).readings, "a reading")
    oven.write({"power": 40.0})
    wait_until(lambda: oven.read(0).readings["power"].value == 40, "the read-back")
    oven.close({"power": 0})
    assert power.read_text() == "0"


if __name__ == "__main__":
    (DOCS / "tags.md").write_text(fresh_tags_page(), encoding="utf-8")
    (DOCS / "faults.md").write_text(fresh_faults_page(), encoding="utf-8")
