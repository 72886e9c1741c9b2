"""The `bpcfast` command. Each command imports what it needs when it runs, so `--help` is quick."""

import atexit
import gc
import os
import signal
import sys
import traceback
import warnings
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand

from bpcfast._version import __version__
from bpcfast.cli.calibrate import calibrate
from bpcfast.cli.enrol import enrol
from bpcfast.cli.explain import explain
from bpcfast.cli.generate import generate
from bpcfast.cli.pack import pack
from bpcfast.cli.prints import prints
from bpcfast.cli.release import release
from bpcfast.cli.report import report
from bpcfast.cli.service.journal import journal
from bpcfast.cli.service.serve import serve
from bpcfast.cli.service.stream import stream
from bpcfast.cli.study.compile import compile
from bpcfast.cli.study.demo import demo
from bpcfast.cli.study.evaluate import evaluate
from bpcfast.cli.study.qualify import qualify
from bpcfast.cli.study.simulate import simulate
from bpcfast.cli.study.suite import suite
from bpcfast.cli.terminal import FAILED, NOT_ALL_GENUINE, NotAllGenuine, say
from bpcfast.cli.verify import verify
from bpcfast.errors import BpcfastError, cause
from bpcfast.progress import Notices

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_OBJECTS_PER_COLLECTION = 200_000  # imports and listings make many, and next to no garbage
_COMMANDS = (
    demo, calibrate, verify, enrol, explain, report, release, serve, journal, stream, generate,
    qualify, pack, simulate, evaluate, suite, compile,
)  # fmt: skip


class _Command(TyperCommand):
    """The last of a repeated option wins, as is usual. For these, that would hide a mistake."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options = self.make_parser(ctx).parse_args(list(args))[2]
        given = [option.name for option in options if not option.multiple]
        for name in ("model", "templates", "key", "enrolled", "rule", "sign", "serial"):
            if given.count(name) > 1:
                raise BpcfastError(f"--{name} is given more than once, but a run uses only one")
        return super().parse_args(ctx, args)


for _command in _COMMANDS:
    app.command(cls=_Command)(_command)
app.add_typer(prints, name="prints")


def _version(asked: bool) -> None:
    if asked:
        print(f"bpcfast {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Tell original prints of copy detection patterns from copies. Start with `bpcfast demo`.

    Exit codes: 0, every item is genuine; 1, some item is not; 2, the run itself failed.
    """


class _Interrupted(BaseException):
    pass


def _interrupt(*_: object) -> NoReturn:
    raise _Interrupted


def main() -> None:
    # The work is spread over items, so the libraries' own threads would only get in the way.
    for name in ("OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(name, "1")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # or Python would search all of Numba for garbage as it ends
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    Notices.always = True
    try:
        app(prog_name="bpcfast")
    except NotAllGenuine:
        sys.exit(NOT_ALL_GENUINE)
    except SystemExit as stop:
        if not stop.code:
            raise
    except _Interrupted:
        say("error: interrupted before the end. A folder of parts can be finished with --resume.")
    except BpcfastError as error:
        say(f"error: {error}")
    except Exception as error:  # exit code 1 would read as a finished lot with a fake in it
        if os.environ.get("BPCFAST_DEBUG"):
            say(*traceback.format_exc().splitlines())
        where = f"{error.filename}: " if isinstance(error, OSError) and error.filename else ""
        say(f"error: {where}{type(error).__name__}: {cause(error)}. BPCFAST_DEBUG=1 shows more.")
    sys.exit(FAILED)
