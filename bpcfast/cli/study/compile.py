"""`bpcfast compile`."""

import time
from typing import Annotated

from typer import Option

from bpcfast.cli import terminal


def compile(
    models: Annotated[
        list[str] | None,
        Option("--model", "-m", metavar="FILE", help="Only what this model needs to verify."),
    ] = None,
) -> None:
    """Compile ahead, in an installer or an image, so that no first run has to.

    The machine code suits this processor alone. It goes to NUMBA_CACHE_DIR, if that is set.
    """
    from bpcfast.scoring.model import load_model
    from bpcfast.study.rehearsal import rehearse_everything, rehearse_verifying

    start = time.perf_counter()
    for model in list(map(load_model, models or ())):
        rehearse_verifying(model)
    if not models:
        rehearse_everything()
    terminal.say(f"The kernels are ready, after {time.perf_counter() - start:.0f} s.")
