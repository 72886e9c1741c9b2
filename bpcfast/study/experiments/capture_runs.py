"""Data sets that were photographed several times over, a folder for each run."""

import os
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bpcfast.errors import BpcfastError
from bpcfast.lots.files.names import canonical
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.inputs.opening import Paths, as_paths
from bpcfast.lots.running import Run, open_items
from bpcfast.lots.templates.store import Store
from bpcfast.read_options import ReadOptions


def open_runs(
    paths: Sequence[str], store: Store | None, options: ReadOptions, run: Run, notes: list[str]
) -> Lot:
    """One lot of several capture runs: files of one name and template are shots of one item."""
    lots = [open_items(path, store, options, run) for path in paths]
    notes += [remark for lot in lots for remark in lot.remarks()]
    if len(lots) == 1:
        return lots[0]
    if any(len(lot.captures) != len(lot) for lot in lots):
        raise BpcfastError("each run must hold one shot of an item")
    ids = [name for lot in lots for name in lot.ids]
    templates = [template for lot in lots for template in lot.templates]
    captures = [capture for lot in lots for capture in lot.captures]
    joined = Lot(ids, templates, captures, np.ones(len(ids), np.int64))
    fused = joined.fused(zip(joined.template_keys, map(canonical, ids), strict=True), ids)
    if short := int((fused.shots < len(paths)).sum()):
        notes.append(f"{short} item(s) of {paths[0]} lack a run, and count as single shots only")
    return fused


def kinds_of(fakes: Paths, runs: int) -> dict[str, list[str]]:
    """`KIND=PATH` names a kind. Unnamed paths are runs, or kinds if the originals have one run."""
    kinds, paths = defaultdict(list), as_paths(fakes)
    names = [os.path.basename(os.path.normpath(path)) for path in paths]
    for path, name in zip(paths, names if len(set(names)) == len(names) else paths, strict=True):
        kind, _, rest = path.partition("=")
        if rest and not os.path.exists(path):
            kinds[kind].append(rest)
        else:
            kinds[name if runs == 1 and len(paths) > 1 else "fakes"].append(path)
    return kinds
