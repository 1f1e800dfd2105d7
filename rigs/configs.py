"""Configs that tests and benchmarks start from, and change with overrides as `--set` does."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
STARTER = EXAMPLES / "tclab.toml"

LINEAR = """
[devices.plant]
type = "linear-sim"
inputs = { u = 20, d = 0 }
outputs = { y = 30 }
model.y.u = { gain = 2, lags = [10], delay = 1.5 }
model.y.d = { gain = 1, lags = [10], delay = 4 }

[controllers.c]
period = 1
start_mode = "auto"
mv.u = { point = "plant.u", range = [0, 100] }
cv.y = { point = "plant.y", range = [0, 200], setpoint = 30, unit = "°C" }
dv.d = { point = "plant.d", range = [-50, 50] }
model.y.u = { gain = 2, lags = [10], delay = 1.5 }
model.y.d = { gain = 1, lags = [10], delay = 4 }
"""


def saved(folder, text=LINEAR, name="config.toml"):
    path = folder / name
    path.write_text(text, encoding="utf-8")
    return path
