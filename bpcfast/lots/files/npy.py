"""Pictures that are the rows of a `.npy` array."""

import numpy as np

from bpcfast.errors import BpcfastError, cause
from bpcfast.imaging import arrays, pictures
from bpcfast.lots.files.references import OnDisk


class NpyFile(OnDisk):
    """A memory-mapped `.npy` file: (H, W), (N, H, W) or (N, shots, H, W), perhaps with colours."""

    def __init__(self, path: str) -> None:
        try:
            array = np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))
        except (OSError, ValueError, EOFError) as error:
            raise BpcfastError(f"cannot read {path}: {cause(error)}") from None
        axes = array.ndim - arrays.is_colour(array.shape)
        if axes not in (2, 3, 4) or 0 in array.shape[1:]:
            raise BpcfastError(f"{path} must be (N, H, W) or (N, shots, H, W), not {array.shape}")
        self.path, self.array = path, array[None] if axes == 2 else array
        self.shots: list[int | None] = list(range(array.shape[1])) if axes == 4 else [None]

    def picture(self, column: int | None, row: int) -> np.ndarray:
        return pictures.one_capture(self.array[row] if column is None else self.array[row, column])
