"""Test copies: what the reader makes of scanned labels, on a sheet that marks them as such."""

import numpy as np

from bpcfast.calibration.forger.reader import enough_to_read, trained_reader, windows
from bpcfast.errors import BpcfastError
from bpcfast.lots.templates.artwork import ArtworkOptions
from bpcfast.lots.templates.label import Design
from bpcfast.lots.templates.sheet import Layout, write_sheet
from bpcfast.lots.templates.stock import Stock
from bpcfast.study.qualifying.findings import Labels

_FOLDS = 4


def estimates(labels: Labels) -> dict[str, np.ndarray]:
    """By serial. Each comes from a reader that has not seen its template, as a forger's has not."""
    shots = dict(zip(labels.serials, labels.shots, strict=True))
    serials, found = list(shots), {}
    for fold in range(min(_FOLDS, len(serials)) if len(serials) > 1 else 0):
        unseen = serials[fold::_FOLDS]
        known = [shots[serial] for serial in serials if serial not in unseen]
        shape = known[0].template.shape
        reader = trained_reader(known[: enough_to_read(shape)])
        for serial in unseen:
            found[serial] = reader.log_odds(windows(shots[serial].capture, shape)) > 0
    return {serial: found[serial] for serial in serials if serial in found}


def write_copies(scanned: dict[ArtworkOptions, Labels], stock: Stock, path: str) -> int:
    """Returns how many."""
    designs, copies = [], dict[str, np.ndarray]()
    for printed, labels in scanned.items():
        if some := estimates(labels):
            rows, columns = labels.shots[0].template.shape
            designs.append(Design(printed, (rows, columns), list(some), is_test_copy=True))
            copies |= some
    if not designs:
        raise BpcfastError(
            "test copies need two labels or more that match their templates, in a scan with at "
            "least 2 pixels per symbol"
        )
    if len({design.options.dpi for design in designs}) > 1:
        raise BpcfastError("these labels are for several values of --dpi; copy each sheet alone")
    write_sheet(copies.__getitem__, Layout(designs, stock), path)
    return len(copies)
