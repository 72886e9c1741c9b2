"""Which models the service has, with which templates and folders. Each may come as NAME=PATH."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from bpcfast.errors import BpcfastError
from bpcfast.lots.enrolled import PrintStore
from bpcfast.lots.files.names import stem
from bpcfast.lots.inputs.tables import NO_TEMPLATES
from bpcfast.lots.tasks import Task
from bpcfast.lots.templates.store import Store, open_growing
from bpcfast.read_options import ReadOptions
from bpcfast.scoring.model import Model, load_model
from bpcfast.service.station import Station, Stations

_NAMED = re.compile(r"([\w.-]+)=(.+)")


class NamedPath(NamedTuple):
    name: str  # empty if none was given
    path: str

    @staticmethod
    def of(text: str) -> "NamedPath":
        found = None if os.path.exists(text) else _NAMED.fullmatch(text)
        if found is None:
            return NamedPath("", text)
        return NamedPath(found[1], os.path.expanduser(found[2]))  # a shell leaves `~` alone here


def _stores(templates: Sequence[str], keys: Sequence[str]) -> dict[str, Store | None]:
    """By the name of their model. The one without a name is for all others."""
    stores = [(name, open_growing(path, None)) for name, path in map(NamedPath.of, templates)]
    stores += [(name, open_growing(None, path)) for name, path in map(NamedPath.of, keys)]
    if len(dict(stores)) < len(stores):
        raise BpcfastError(
            "a model has two sets of templates. Give --templates or --key once for all models, "
            "or as NAME=PATH for one of them"
        )
    return dict(stores)


def _files_of_prints(enrolled: Sequence[str], enrol: Sequence[str]) -> dict[str, tuple[str, bool]]:
    """Likewise, each with whether it is written."""
    files = [(name, (path, False)) for name, path in map(NamedPath.of, enrolled)]
    files += [(name, (path, True)) for name, path in map(NamedPath.of, enrol)]
    if len(dict(files)) < len(files):
        raise BpcfastError(
            "a model either enrols prints or checks them, and in one file. Give --enrol or "
            "--enrolled once for all models, or as NAME=FILE for one of them"
        )
    return dict(files)


def _options(model: Model, options: ReadOptions, any_locates: bool) -> ReadOptions:
    """Beside a model for frames, one for crops takes neither barcodes nor a hint."""
    if any_locates and not model.parameters.preprocessing.locate:
        return replace(options, pair_by=None, locate=False, hint=None)
    return options


class Paths(NamedTuple):
    """As the flags of these names give them."""

    models: Sequence[str]
    templates: Sequence[str]
    keys: Sequence[str]
    enrolled: Sequence[str]
    enrol: Sequence[str]


def open_stations(paths: Paths, options: ReadOptions) -> Stations:
    given = list(map(NamedPath.of, paths.models))
    loaded = {name or stem(path): load_model(path) for name, path in given}
    if len(loaded) < len(given):
        raise BpcfastError("two models have the same name; give each as --model NAME=FILE")
    stations, stores = Stations(), _stores(paths.templates, paths.keys)
    files = _files_of_prints(paths.enrolled, paths.enrol)
    if unknown := (stores.keys() | files.keys()) - {"", *loaded}:
        raise BpcfastError(f"something is given for {min(unknown)}, but no model has that name")
    to_write = {name: PrintStore(path, True) for name, (path, writes) in files.items() if writes}
    to_read = {name: PrintStore(path) for name, (path, writes) in files.items() if not writes}
    any_locates = any(model.parameters.preprocessing.locate for model in loaded.values())
    for name, model in loaded.items():
        scope, prints = (name if name in own else "" for own in (stores, files))
        task = Task(
            model,
            _options(model, options, any_locates),
            enrolled=to_read.get(prints),
            enrols=prints in to_write,
        )
        if (store := task.suited(stores.get(scope))) is None:
            raise BpcfastError(f"the model {name} has no templates: {NO_TEMPLATES}")
        stations[name] = Station(name, task, store, scope, to_write.get(prints))
    defaults = [stem(path) for name, path in given if not name] or list(loaded)
    stations.default = defaults[0] if len(defaults) == 1 else None
    return stations


def _is_within(path: str, folder: str) -> bool:
    return os.path.join(os.path.realpath(path), "").startswith(
        os.path.join(os.path.realpath(folder), "")
    )


def watched_folders(
    given: Sequence[str], stations: Stations, journal: str | None
) -> list[tuple[str, Station]]:
    folders: list[tuple[str, Station]] = []
    prints = [store.path for s in stations.values() if (store := s.enrols_into or s.task.enrolled)]
    for name, path in map(NamedPath.of, given):
        if journal is None:
            raise BpcfastError("--watch needs --journal, which is where its verdicts go")
        if not os.path.isdir(path):
            raise BpcfastError(f"cannot watch {path}: it is not a folder")
        if inside := next((file for file in [journal, *prints] if _is_within(file, path)), None):
            raise BpcfastError(f"{inside} must lie outside {path}, where nothing is written")
        if any(_is_within(path, other) or _is_within(other, path) for other, _ in folders):
            raise BpcfastError(
                f"{path} overlaps another watched folder; subfolders are watched too"
            )
        try:
            folders.append((path, stations[stations.name_of(name)]))
        except BpcfastError as error:
            raise BpcfastError(f"{error}, as in --watch NAME={path}") from None
    return folders
