"""Items that are to be enrolled, on their way from a worker to the register, in its results."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bpcfast.imaging.barcodes.content import Identity
from bpcfast.kernels.grain.sampling import SHOT
from bpcfast.scoring.enrolment.grains import Grains
from bpcfast.scoring.results import Row, strings

ENROLMENT = "enrolment"  # a column: what a worker found of a print, and then what became of it
_SHOT = pa.binary(SHOT.itemsize)
_FIELDS = *Identity._fields, "shots"


class Arrivals(NamedTuple):
    items: Sequence[Identity]
    grains: Grains  # one that is not genuine has no shots

    def as_column(self) -> pa.StructArray:
        names = (strings([item[k] for item in self.items]) for k in range(len(Identity._fields)))
        shots, counts = self.grains
        flat = pa.Array.from_buffers(_SHOT, len(shots), [None, pa.py_buffer(shots.view(np.uint8))])
        lists = pa.LargeListArray.from_arrays(np.append(0, np.cumsum(counts)), flat)
        return pa.StructArray.from_arrays([*names, lists], _FIELDS)

    @staticmethod
    def of_column(column: pa.ChunkedArray) -> "Arrivals":
        serials, products, lists = column.combine_chunks().flatten()
        flat = lists.flatten()
        shots = np.frombuffer(flat.buffers()[1], SHOT, len(flat), flat.offset * SHOT.itemsize)
        items = list(map(Identity, serials.to_pylist(), products.to_pylist()))
        return Arrivals(items, Grains(shots, lists.value_lengths().to_numpy()))

    def as_cell(self) -> Row:
        """Of a single item: what its row of `as_column` holds."""
        (item,) = self.items
        return item._asdict() | {"shots": [shot.tobytes() for shot in self.grains.shots]}

    @staticmethod
    def of_cells(cells: Sequence[Row]) -> "Arrivals":
        """With the first shot of each."""
        firsts = [cell["shots"][:1] for cell in cells]
        shots = np.frombuffer(b"".join(shot for own in firsts for shot in own), SHOT)
        items = [Identity(cell["serial"], cell["product"]) for cell in cells]
        return Arrivals(items, Grains(shots, np.array(list(map(len, firsts)))))
