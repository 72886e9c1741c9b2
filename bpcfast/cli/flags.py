"""Flags that several commands share."""

import os
from collections.abc import Iterable
from typing import Annotated, Any

from typer import Argument, Option

from bpcfast.errors import BpcfastError

DEFAULT_SIZE = 64  # symbols per side
DEFAULT_DPI, DEFAULT_DOTS = 600, 2  # of the press; and per symbol

Captures = Annotated[
    list[str],
    Argument(help="Folders, zip archives or images; or one manifest, table or .npy file."),
]
Expect = Annotated[
    list[str] | None,
    Option(
        metavar="SERIALS",
        help="Serials, ranges or a file of them. Each that never turns up gets a row.",
    ),
]
Enrolled = Annotated[
    str | None, Option(metavar="FILE", help="From `bpcfast enrol`. Only its prints are genuine.")
]
Templates = Annotated[
    str | None,
    Option(
        "--templates",
        "-t",
        metavar="PATH",
        help="One image for the whole lot, or a folder, zip archive, pack or .npy stack of them.",
    ),
]
KeyFile = Annotated[
    str | None, Option("--key", metavar="FILE", help="A secret key, in place of --templates.")
]
ModelFile = Annotated[
    str, Option("--model", "-m", metavar="FILE", help="From `bpcfast calibrate`.")
]
Fuse = Annotated[
    bool, Option("--fuse", help="Take all captures of one template as shots of one item.")
]
PairBy = Annotated[
    str | None,
    Option(
        metavar="stem|folder|barcode",
        help="What names a template: the capture's file or folder, or each label's own barcode.",
    ),
]
Encoding = Annotated[
    str | None, Option(metavar="NAME", help="The code page of a manifest, such as cp1251.")
]
Locate = Annotated[bool, Option("--locate", help="Captures are whole frames: find the pattern.")]
HintText = Annotated[
    str | None,
    Option(
        "--hint",
        metavar="NUMBERS",
        help="Where to search first: a region x,y,width,height or four corners x0,y0,...,x3,y3.",
    ),
]
Threads = Annotated[
    int | None, Option(min=1, metavar="N", help="Threads to use. [default: the available cores]")
]
Where = Annotated[
    list[str] | None,
    Option(metavar="NAME=VALUE", help="Only rows with this field, such as lot, lane or product."),
]
Since = Annotated[
    str | None,
    Option(
        metavar="TIME", help="Only rows from then on, such as 2027-03-01T06:00. In UTC, or +01:00."
    ),
]
Until = Annotated[
    str | None, Option(metavar="TIME", help="Only rows before then. A date alone counts whole.")
]
OwnScores = Annotated[
    list[str] | None,
    Option("--score", metavar="FILE.py:NAME", help="Your own: a function, or an estimator."),
]
Format = Annotated[str, Option("--format", metavar="png|tiff", help="The format of the files.")]


def output(metavar: str, help: str) -> Any:
    return Option("--output", "-o", metavar=metavar, help=help)


def hint_of(text: str | None) -> list[float] | None:
    if text is None:
        return None
    from bpcfast.imaging.locating.pose import parse_hint

    numbers = text.replace(",", " ").split()
    parse_hint(numbers)
    return list(map(float, numbers))


def keep_inputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse to write over a file that the same run reads or writes."""
    from bpcfast.imaging.formats.decode import IMAGE_SUFFIXES

    taken = {os.path.realpath(path) for path in inputs if path}
    for output in filter(None, outputs):
        if os.path.realpath(output) in taken:
            raise BpcfastError(f"{output} is also an input or another output; choose another name")
        if output.lower().endswith(IMAGE_SUFFIXES):
            raise BpcfastError(f"{output} is the name of a picture; choose another name")
        taken.add(os.path.realpath(output))
