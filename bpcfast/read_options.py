"""How captures are read. Every command and public function makes one, and passes it down."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bpcfast.errors import BpcfastError

Hint = Sequence[float] | np.ndarray | None  # a region, four corners or a `Pose`
BARCODE = "barcode"


@dataclass(frozen=True, kw_only=True, eq=False)
class ReadOptions:
    fuse: bool = False  # the captures of one template are shots of one item
    pair_by: str | None = None  # what names a capture's template: "stem", "folder" or `BARCODE`
    encoding: str | None = None  # the code page of a manifest
    locate: bool = False  # captures are whole frames
    hint: Hint = None  # where to search a frame first
    threads: int | None = None  # by default, the available cores

    def __post_init__(self) -> None:
        if self.pair_by not in (None, "stem", "folder", BARCODE):
            raise BpcfastError(f"--pair-by must be stem, folder or barcode, not {self.pair_by!r}")
        if self.pair_by == BARCODE:
            if self.hint is not None:
                raise BpcfastError(
                    "with --pair-by barcode the codes say where to search; leave out --hint"
                )
            object.__setattr__(self, "locate", True)
