"""What enrolment costs: for each item, and with ten million prints."""

import contextlib
import functools
import itertools
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

import bpcfast
from benchmarks import pages
from benchmarks.served import Served
from bpcfast.imaging.barcodes.content import Identity
from bpcfast.lots import enrolled, jobs
from bpcfast.lots.enrolling import Register, enrol_lot
from bpcfast.lots.running import Run
from bpcfast.lots.tasks import Task
from bpcfast.lots.templates.store import open_store
from bpcfast.read_options import ReadOptions
from bpcfast.scoring.enrolment.grains import BATCH
from bpcfast.study.simulator.simulation import PRESETS, Scene, render

_ITEMS, _ROUNDS, _BATCH, _LOOK_UPS = 2000, 21, 200, 10_000
_REQUESTS = 90  # of a round
_MADE_UP_ROWS = """INSERT INTO prints WITH counter(k) AS (VALUES (1) UNION ALL
SELECT k + 1 FROM counter WHERE k < ?) SELECT random(), k, '', zeroblob(512), 0 FROM counter"""


class _Setup(NamedTuple):
    size: int
    preset: str = "phone"
    one_template: bool = False

    def __str__(self):
        return f"{self.size}x{self.size}, {self.preset}{', one template' * self.one_template}"


@functools.cache
def _lot(setup):
    """A model, and the templates and captures of other prints."""
    scene = Scene(setup.size, 1, (), PRESETS[setup.preset], shared_template=setup.one_template)
    known, lot = render(scene, range(200)), render(scene, range(200, 200 + _ITEMS))
    model = bpcfast.calibrate(known["templates"], known["originals"])
    templates = lot["templates"][:1] if setup.one_template else lot["templates"]
    return model, templates, lot["originals"]


def _row(name, items, *works):
    """Verifying, the same with enrolled prints, enrolling, and any storing. They take turns."""
    seconds = np.empty((_ROUNDS, len(works)))
    for turn, which in np.ndindex(seconds.shape):
        start = time.perf_counter()
        works[which]()
        seconds[turn, which] = time.perf_counter() - start
    _, verifying, enrolling, *storing = np.median(seconds / seconds[:, :1], axis=0)
    return {
        "simulated work": name,
        "µs per item without": f"{1e6 * np.median(seconds[:, 0]) / items:,.0f}",
        "times as long with enrolled prints": f"**{verifying:.2f}**",
        "times as long to enrol": f"**{enrolling:.2f}**",
        "of which SQLite alone": "".join(f"{share:.2f}" for share in storing),
    }


def _of_arrays(setup, items=_ITEMS):
    model, *whole = _lot(setup)
    lot = [array[:items] for array in whole]
    signatures = model.enrol(*lot)
    return _row(
        f"{items:,} arrays, {setup}",
        items,
        lambda: model.verify(*lot, threads=1),
        lambda: model.verify(*lot, threads=1, enrolled=signatures),
        lambda: model.enrol(*lot, threads=1),
    )


def _write(folder, pictures, suffix):
    """Returns the folder, or its only file."""
    folder.mkdir()
    for item, picture in enumerate(pictures):
        Image.fromarray(picture).save(path := folder / f"{item}.{suffix}")
    return folder if len(pictures) > 1 else path


@contextlib.contextmanager
def _files(setup, suffix):
    """The model, the paths of the captures and the templates, and that of their enrolled prints."""
    model, templates, captures = _lot(setup)
    with tempfile.TemporaryDirectory() as name:
        paths = (
            _write(Path(name, "c"), captures, suffix),
            _write(Path(name, "t"), 255 * templates, suffix),
        )
        _enrol(model, *paths, prints := Path(name, "prints.db"))
        yield model, *paths, prints


def _enrol(model, captures, templates, prints):
    """Into a new file."""
    prints.unlink(missing_ok=True)
    task = Task(model, ReadOptions(threads=1), enrols=True)
    lot = jobs.open_lot_for(task, captures, open_store(templates))
    register = Register(enrolled.PrintStore(str(prints), True), model.parameters.preprocessing.grid)
    enrol_lot(task, lot, register, Run(), None)


def _store(connection, count, per_commit):
    """The least that enrolling asks of SQLite and the disk: it makes up the rows itself."""
    for first in range(0, count, per_commit):
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            connection.execute(_MADE_UP_ROWS, (min(per_commit, count - first),))


def _store_a_lot(path):
    path.unlink(missing_ok=True)
    with contextlib.closing(enrolled.FORMAT.open_to_write(str(path))) as connection:
        _store(connection, _ITEMS, BATCH)


def _of_files(setup, suffix):
    with _files(setup, suffix) as (*lot, prints):
        return _row(
            f"{_ITEMS:,} {suffix.upper()} files, {setup}",
            _ITEMS,
            lambda: bpcfast.verify_files(*lot, threads=1),
            lambda: bpcfast.verify_files(*lot, threads=1, enrolled=prints),
            lambda: _enrol(*lot, prints),
            lambda: _store_a_lot(prints.with_name("bare.db")),
        )


def _of_requests(setup):
    """One service has the model three times, and each gets every picture once."""
    with _files(setup, "tiff") as (model, captures, templates, prints):
        bodies = [(captures / f"{item}.tiff").read_bytes() for item in range(_ITEMS)]
        model.save(prints.with_name("m.json"))
        flags = "-m plain=m.json -m check=m.json -m line=m.json --journal j.db"
        flags += " --enrolled check=prints.db --enrol line=new.db"
        with Served(*flags.split(), "-t", templates, cwd=prints.parent) as service:

            def send(name, items):
                for item in itertools.islice(items, _REQUESTS):
                    assert service.verify(bodies[item], serial=item, model=name).labels

            names = "plain", "check", "line"
            works = (functools.partial(send, name, itertools.count()) for name in names)
            with contextlib.closing(enrolled.FORMAT.open_to_write(f"{prints}.bare")) as bare:
                storing = functools.partial(_store, bare, _REQUESTS, 1)
                return _row(f"requests, TIFF, {setup}", _REQUESTS, *works, storing)


def items():
    large, shared = _Setup(228), _Setup(64, one_template=True)
    rows = [_of_arrays(large), _of_arrays(shared)]
    rows += [_of_files(large, "tiff"), _of_files(shared, "tiff"), _of_requests(large)]
    pages.publish("enrolment-times", pages.table_of(rows))


def _fill(path, count):
    """Rows as `enrol` writes them, but in the order of the file, which is quicker."""
    places = np.fromiter((enrolled.first_place(f"A{k}") for k in range(count)), np.int64)
    order, signature = np.argsort(places), np.random.default_rng(0).bytes(512)
    with contextlib.closing(enrolled.FORMAT.open_to_write(path)) as connection:
        for some in np.array_split(order, count // 100_000 + 1):
            rows = ((int(places[k]), f"A{k}", signature) for k in some)
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                connection.executemany("INSERT OR IGNORE INTO prints VALUES (?, ?, '', ?, 0)", rows)


def _microseconds(prints, items):
    start = time.perf_counter()
    for first in range(0, len(items), _BATCH):
        assert prints.signatures(items[first : first + _BATCH]).any()
    return 1e6 * (time.perf_counter() - start) / len(items)


def _round(prints, count, rng):
    """Random serials, and then the same again, when the system has their pages in memory."""
    items = [Identity(f"A{k}") for k in rng.integers(count, size=_LOOK_UPS).tolist()]
    return [_microseconds(prints, items) for _ in range(2)]


def look_ups():
    counts, rng = (1000, 10_000_000), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{count}.db" for count in counts]
        for path, count in zip(paths, counts, strict=True):
            _fill(path, count)
        pairs = list(zip(map(enrolled.PrintStore, paths), counts, strict=True))
        rounds = [[_round(*pair, rng) for pair in pairs] for _ in range(_ROUNDS)]
        sizes = [Path(path).stat().st_size / 1e6 for path in paths]
    rows = [
        (f"{count:,}", f"{size:,.1f}", f"{first:.0f}", f"{again:.0f}")
        for count, size, (first, again) in zip(counts, sizes, np.median(rounds, 0), strict=True)
    ]
    header = "prints", "file, MB", "µs per look-up", "the same, once its pages are in memory"
    pages.publish("look-ups", pages.table(header, rows))
