"""The presses by name, and how their paper and ink differ from one print run to another."""

from dataclasses import replace

from bpcfast.errors import BpcfastError
from bpcfast.study.simulator.physics import Press

PRESSES = {
    "toner": Press(),
    "flexo": Press("flexo", spread=0.55, holdout=0.3, grain=0.3, softness=0.07, wander=0.006),
    "inkjet": Press("inkjet", spread=0.5, holdout=0.27, grain=0.2, softness=0.09),
}
# A factor on the paper's grain, and more ink as a share of the holdout. The first is the usual.
RUNS = ((1.0, 0.0), (1.25, 0.04), (0.9, -0.08), (1.15, -0.04), (1.05, 0.08))


def press_for(name: str) -> Press:
    if name not in PRESSES:
        raise BpcfastError(f"there is no press {name!r}; choose from {', '.join(PRESSES)}")
    return PRESSES[name]


def on_another_day(press: Press, roughness: float = 1.0, ink: float = 0.0) -> Press:
    return replace(press, grain=press.grain * roughness, holdout=press.holdout * (1 - ink))


def in_run(press: Press, run: int) -> Press:
    return on_another_day(press, *RUNS[run])
