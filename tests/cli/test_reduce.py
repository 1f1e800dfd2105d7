"""`reduce`, mostly on a rod that is heated at both ends."""

import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, sparse
from scipy.io import savemat

from gateway.errors import InputError
from gateway.schema import arrays
from gateway.schema.models import read_model_file
from rigs.configs import EXAMPLES
from tests.cli.in_process import cli

__all__ = ["cli"]

N = 39
A = 16 * (np.eye(N, k=-1) - 2 * np.eye(N) + np.eye(N, k=1))
B = 16 * np.eye(N)[:, [0, -1]]
C = np.eye(N)[[9, 19]]
ROD = {"A": A, "B": B, "C": C}
SAMPLED = signal.cont2discrete((A, B, C, np.zeros((2, 2))), 0.5)
TRIPLETS = dict(zip(("A_row", "A_col", "A_data"), sparse.find(A), strict=True))
DESCRIBED = {
    "input_rest": [20, 30],
    "output_rest": [22.5, 25],
    "input_scale": [10, 5],
    "state_scale": np.linspace(5, 10, N),
    "profile_rod": np.eye(N),
    "profile_rod_unit": "degC",
}


def reduced(cli, source, flags="--modes 12"):
    code, text = cli(f"reduce {source} --period 1 --out model.json {flags}")
    assert code == 0, text
    return read_model_file(Path("model.json")), text


def refusal(cli, line):
    code, text = cli(f"reduce {line} --out model.json")
    assert (code, text.count("\n"), Path("model.json").exists()) == (2, 1, False), text
    return text


def exact_steps(count):
    """(count, outputs, inputs), a second apart."""
    return np.stack(signal.dstep(SAMPLED, n=2 * count + 1)[1], axis=2)[2::2]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("dense.npz", ROD),
        ("scaled.npz", ROD | DESCRIBED),
        ("sparse.npz", {"B": B, "C": C} | TRIPLETS),
        ("sampled.npz", {"A": SAMPLED[0], "B": SAMPLED[1], "C": C, "D": 0, "dt": 0.5}),
        ("dense.mat", ROD | DESCRIBED),
        ("sparse.mat", {key: sparse.csc_array(matrix) for key, matrix in ROD.items()}),
    ],
)
def test_each_form_of_a_plant_gives_its_step_responses(cli, name, content):
    np.savez(name, **content) if name.endswith("npz") else savemat(name, content)
    model, _ = reduced(cli, name)
    space, expected = model.state_space, exact_steps(60)
    assert space.a.shape == (12, 12)
    assert space.c @ space.state_steps(60) == pytest.approx(expected, abs=1e-4)
    assert model.responses["y1", "u2"].coefficients[:60] == pytest.approx(expected[:, 0, 1], abs=1e-4)
    assert model.responses["y1", "u2"].gain == pytest.approx(0.25, abs=1e-4)


def test_names_rest_values_and_profiles_are_carried_over(cli):
    names = {"inputs": np.array(["left", "right"], dtype=object), "outputs": ["quarter", "half"]}
    savemat("rod.mat", ROD | DESCRIBED | names)
    space = reduced(cli, "rod.mat")[0].state_space
    assert (space.inputs, space.outputs) == (("left", "right"), ("quarter", "half"))
    assert (list(space.input_rest), list(space.output_rest)) == ([20, 30], [22.5, 25])
    rod = space.profiles["rod"]
    assert rod.unit == "degC"
    assert rod.rows @ space.state_steps(200)[-1, :, 1] == pytest.approx(rod.positions / (N + 1), abs=1e-4)


def test_energy_picks_the_fewest_modes_that_hold_it(cli):
    np.savez("rod.npz", **ROD)
    model, text = reduced(cli, "rod.npz", "--energy 0.9999")
    _, fewer = reduced(cli, "rod.npz", f"--modes {len(model.state_space.a) - 1}")
    kept, kept_by_fewer = (
        float(re.search(r"([\d.]+) % of the energy", content)[1]) for content in (text, fewer)
    )
    assert kept_by_fewer < 99.99 <= kept


def test_the_error_that_it_reports_is_the_true_one(cli):
    a, b, *_ = signal.cont2discrete((A, B, C, np.zeros((2, 2))), 1)
    np.savez("rod.npz", A=a, B=b, C=C, dt=1)  # sampled, so that there is nothing between the periods
    model, text = reduced(cli, "rod.npz", "--modes 2")
    space = model.state_space
    error = np.abs(space.c @ space.state_steps(150) - exact_steps(150))[:, 0] / 0.75
    worst, steady = map(float, re.search(r"y1 +([\d.]+) % +([\d.]+) %", text).groups())
    assert worst == pytest.approx(100 * error.max(), abs=0.01)
    assert steady == pytest.approx(100 * error[-1].max(), abs=0.01)
    assert "more --modes" in text


def test_a_weak_input_that_is_lost_is_named(cli):
    np.savez("weak.npz", A=np.diag([-1, -1.5]), B=np.diag([1, 1e-4]), C=[1, 100])
    text = reduced(cli, "weak.npz", "")[1]
    assert re.findall(r"most of the response to (\w+)", text) == ["u2"]
    assert "warning" not in reduced(cli, "weak.npz", "--modes 2")[1]


def test_an_unstable_result_is_refused_with_a_size_that_works(cli):
    # Stable, but x'Ax is positive along the steady state (2, 1), which is nearly the first mode.
    np.savez("shear.npz", A=[[-1, 10], [0, -1]], B=[-8, 1], C=[1, 0])
    assert "1 mode is unstable; --modes 2 gives a stable one" in refusal(
        cli, "shear.npz --period 1 --modes 1"
    )
    assert reduced(cli, "shear.npz", "--modes 2")[0].responses["y1", "u1"].gain == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"A": A[1:]}, "A: give a square matrix"),
        ({"A": A * np.nan}, "no NaN"),
        ({"A": A * 1j}, "real numbers"),
        ({"A": -A}, "the plant is unstable"),
        ({"A": 0 * A}, "integrates"),
        ({"A": [[-1e-9]], "B": [1], "C": [1]}, "raise --period"),
        ({"A": sparse.csr_array(A)}, "A_row, A_col and A_data"),
        (TRIPLETS, "both A and A_row, A_col, A_data"),
        ({"B": B.T}, "B: give a row for each of A's 39 states"),
        ({"B": 0 * B}, "B is zero"),
        ({"D": np.eye(2)}, "drop D"),
        ({"dt": 0.3}, "--period 0.9"),
        ({"inputs": ["u", "u"]}, "2 names that differ"),
        ({"outputs": ["a.b", "c"]}, "'a.b' will not do"),
        ({"input_scale": [1, 0]}, "above 0"),
        ({"output_rest": [1, 2, 3]}, "one number or 2"),
        ({"state_scales": 1}, "did you mean 'state_scale'?"),
    ],
)
def test_a_mistake_in_the_arrays_gets_one_line(cli, changes, words):
    np.savez("rod.npz", **ROD | changes)
    assert words in refusal(cli, "rod.npz --period 1")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("rod.npz --period 0", "above 0"),
        ("rod.npz --period 1 --modes 0", "1 or more"),
        ("rod.npz --period 1 --modes 40", "or fewer"),
        ("rod.npz --period 1 --energy 99", "such as 0.9999"),
        ("rod.npz --period 1 --energy 0.9 --modes 3", "one of them"),
        ("rod.npz --period 1 --device rod", "is no config"),
        ("missing.npz --period 1", "cannot be read"),
        ("text.mat --period 1", "save -v7"),
        ("text.npz --period 1", "numpy.savez"),
        (f"{EXAMPLES}/level.toml --period 1", "--device NAME"),
        (f"{EXAMPLES}/level.toml --period 1 --device plan", "did you mean 'plant'?"),
        (f"{EXAMPLES}/level.toml --period 1 --device plant", "offers no linearisation"),
    ],
)
def test_a_mistake_in_the_command_gets_one_line(cli, line, words):
    np.savez("rod.npz", **ROD)
    for name in ("text.mat", "text.npz"):
        Path(name).write_text("A = [1]")
    assert words in refusal(cli, line)


class _Touches:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_a_pickle_is_never_loaded(cli):
    np.savez("rod.npz", **ROD | {"inputs": np.array([_Touches()])})
    assert "unsafe to load" in refusal(cli, "rod.npz --period 1")
    assert not Path("unpickled").exists()


def test_a_file_that_unpacks_beyond_the_limit_is_refused(cli, monkeypatch):
    monkeypatch.setattr(arrays, "MEGABYTES", 1)
    with zipfile.ZipFile("big.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("A.npy", bytes(2**21))
    savemat("big.mat", {"A": np.zeros((500, 500))}, do_compression=True)
    for name in ("big.npz", "big.mat"):
        assert "limit of 1 MB" in refusal(cli, f"{name} --period 1")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"a": [[1.0]]}, "state_space.a: an eigenvalue of size 1 makes it unstable"),
        ({"a": [[0.5, 0]]}, "state_space.a: give 1 rows"),
        ({"b": [[1, 2]]}, "state_space.b: .* one for each input"),
        ({"c": [[float("nan")]]}, r"state_space.c\[0\]\[0\]: .* finite"),
        ({"input_scale": [0]}, "state_space.input_scale"),
        ({"profiles": {"p": {"rows": [[1]], "rest": [1, 2]}}}, "state_space.profiles.p.rest: give 1"),
    ],
)
def test_a_mistake_in_a_model_files_state_space_is_named(tmp_path, changes, words):
    space = {"a": [[0.5]], "b": [[1]], "c": [[1]]} | changes
    document = {"format": 1, "period": 1, "inputs": ["u"], "outputs": ["y"], "step": {}, "state_space": space}
    (path := tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=words):
        read_model_file(path)
