"""How captures are read. Every command and public function makes one, and passes it down."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

Hint = Sequence[float] | np.ndarray | None  # a region, four corners or a `Pose`


@dataclass(frozen=True, kw_only=True, eq=False)
class ReadOptions:
    fuse: bool = False  # the captures of one template are shots of one item
    pair_by: str | None = None  # what names a capture's template: its "stem" or its "folder"
    encoding: str | None = None  # the code page of a manifest
    locate: bool = False  # captures are whole frames
    hint: Hint = None  # where to search a frame first
    threads: int | None = None  # by default, the available cores
