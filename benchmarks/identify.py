"""Time and memory of `dmc-gateway identify` on a small and a large record, beside a plain FIR fit."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.signal import fftconvolve, lfilter

from rigs.children import COMMAND

CASES = {"4 hours at 1 s, 2 x 2": (2, 2, 14_400, 150), "10 x 20 x 100,000 rows": (10, 20, 100_000, 30)}
PLAIN_TERMS = 150


def record(inputs: int, outputs: int, rows: int, lag: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Steps of random length, through random lags and delays, with noise and drift. Also the true gains."""
    random = np.random.default_rng(0)
    holds = random.integers(lag, 5 * lag, (inputs, rows // int(lag)))
    u = np.column_stack([np.repeat(np.resize([0.0, 10.0], len(hold)), hold)[:rows] for hold in holds])
    gains = random.uniform(0.3, 2, (outputs, inputs)) * random.choice([-1, 1], (outputs, inputs))
    y = random.normal(0, 0.1, (rows, outputs)) + np.cumsum(random.normal(0, 0.005, (rows, outputs)), axis=0)
    for (row, column), gain in np.ndenumerate(gains):
        kept = np.exp(-1 / (lag * random.uniform(0.4, 1.3)))
        y[:, row] += lfilter(
            [0] * random.integers(1, lag / 3) + [gain * (1 - kept)], [1, -kept], u[:, column]
        )
    return u, y, gains


def plain_fir_seconds(u: np.ndarray, y: np.ndarray) -> float:
    """One differenced least-squares fit with no choices to make, by its normal equations."""
    began = time.perf_counter()
    moves, changes = np.diff(u, axis=0), np.diff(y, axis=0)
    lagged = np.lib.stride_tricks.sliding_window_view(moves, PLAIN_TERMS, axis=0)[:-1]
    gram = sum(
        (part := lagged[n : n + 4096].reshape(-1, lagged[0].size)).T @ part
        for n in range(0, len(lagged), 4096)
    )
    right = fftconvolve(changes[PLAIN_TERMS:, None, :][::-1], moves[:-1, :, None], "valid", axes=0)
    np.linalg.solve(gram, right.transpose(1, 0, 2).reshape(len(gram), -1))
    return time.perf_counter() - began


def measured(arguments: list[str]) -> tuple[float, resource.struct_rusage]:
    """The seconds that the command took, and what it used."""
    began = time.perf_counter()
    child = subprocess.Popen([COMMAND, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"dmc-gateway {arguments[0]} exited with {child.returncode}")
    return time.perf_counter() - began, usage


def main() -> None:
    for name, (inputs, outputs, rows, lag) in CASES.items():
        u, y, gains = record(inputs, outputs, rows, lag)
        ins, outs = [f"u{n}" for n in range(inputs)], [f"y{n}" for n in range(outputs)]
        with tempfile.TemporaryDirectory() as folder:
            data, model = Path(folder, "data.csv"), Path(folder, "model.json")
            header = ",".join(["time", *ins, *outs])
            np.savetxt(
                data, np.column_stack([np.arange(rows), u, y]), "%.7g", ",", header=header, comments=""
            )
            columns = ["--inputs", ",".join(ins), "--outputs", ",".join(outs)]
            seconds, usage = measured(["identify", str(data), "--period", "1", *columns, "--out", str(model)])
            step = json.loads(model.read_text())["step"]
        error = np.abs([[step[out][name][-1] for name in ins] for out in outs] / gains - 1).max()
        print(
            f"{name}: {seconds:.1f} s ({usage.ru_utime + usage.ru_stime:.1f} s of CPU), "
            f"{usage.ru_maxrss * 1024 / 1e6:.0f} MB, "
            f"worst gain error {error:.1%}; {seconds / plain_fir_seconds(u, y):.0f} times one plain FIR fit"
        )


if __name__ == "__main__":
    main()
