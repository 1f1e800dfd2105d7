import pytest

from rigs.configs import saved
from tests.runtime.bench import Bench


@pytest.fixture
def loop(tmp_path):
    """Builds a plant and its controller `c` from responses such as {"y.u": "gain=2,lags=[10]"}.

    Everything rests at 0 within ±100, and the period is 1. Inputs named u… are MVs and d… are DVs; the
    controller knows nothing of those named w…, nor of outputs named x…. `plant` replaces responses in the
    plant alone, and `keys` are overrides within the controller's table.
    """

    def make(responses, *keys, plant=()):
        real = responses | dict(plant)
        outputs, inputs = (dict.fromkeys(pair.split(".")[side] for pair in real) for side in (0, 1))
        lines = ["[devices.p]", 'type = "linear-sim"', *(f"inputs.{name} = 0" for name in inputs)]
        lines += [
            *(f"outputs.{name} = 0" for name in outputs),
            *(f"model.{k} = {{{v}}}" for k, v in real.items()),
        ]
        lines += ["[controllers.c]", "period = 1", 'start_mode = "auto"']
        for name in (*inputs, *outputs):
            if kind := {"u": "mv", "d": "dv", "y": "cv"}.get(name[0]):
                lines.append(f'{kind}.{name} = {{ point = "p.{name}", range = [-100, 100] }}')
        lines += [f"model.{k} = {{{v}}}" for k, v in responses.items() if k[0] != "x" and ".w" not in k]
        bench = Bench(saved(tmp_path, "\n".join(lines)), [f"controllers.c.{key}" for key in keys])
        bench.run()
        return bench

    return make
