"""The spherical tank at 10 % level as a single loop, and a way to run a config to its end."""

from gateway.simulation.record import Run

TANK = """
[devices.plant]
type = "linear-sim"
inputs = { u = 0 }
outputs = { y = 0 }
model.y.u = { gain = 4.5, lags = [440], delay = 120 }

[controllers.c]
period = 10
start_mode = "auto"
mv.u = { point = "plant.u", range = [-10, 10] }
cv.y = { point = "plant.y", range = [-10, 10], setpoint = 1 }
model.y.u = { gain = 4.5, lags = [440], delay = 120 }

[scenarios.s]
duration = 3000
"""


def finished(simulation, **options):
    run = Run(simulation, **options)
    for now in simulation.cycles():
        run.add(now)
    return run


def wide_config(mvs, cvs):
    """Each CV answers to two neighbouring MVs."""
    inputs = ", ".join(f"u{mv} = 0" for mv in range(mvs))
    outputs = ", ".join(f"y{cv} = 0" for cv in range(cvs))
    model = [
        f"model.y{cv}.u{(cv + shift) % mvs} = {{ gain = {gain}, lags = [{10 + cv % 7}] }}"
        for cv in range(cvs)
        for shift, gain in ((0, 1), (1, 0.3))
    ]
    lines = ["[devices.p]", 'type = "linear-sim"', f"inputs = {{ {inputs} }}", f"outputs = {{ {outputs} }}"]
    lines += [*model, "[controllers.c]", "period = 5", 'start_mode = "auto"', *model]
    lines += [f'mv.u{mv} = {{ point = "p.u{mv}", range = [-9, 9] }}' for mv in range(mvs)]
    lines += [
        f'cv.y{cv} = {{ point = "p.y{cv}", range = [-9, 9], '
        + (f"setpoint = {1 + cv / mvs} }}" if cv < mvs else "high = 1.8 }")
        for cv in range(cvs)
    ]
    noise = ", ".join(f'{{ at = 0, noise = "p.y{cv}", value = 0.02 }}' for cv in range(cvs))
    return "\n".join([*lines, "[scenarios.s]", f"events = [{noise}]"])
