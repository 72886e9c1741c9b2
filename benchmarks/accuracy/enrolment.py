"""Enrolled prints: second pictures must pass, and other prints must not."""

import csv
import os
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

import bpcfast
from benchmarks import pages
from benchmarks.accuracy.real_prints import locating_once
from bpcfast.study.simulator.changes import CHANGES, PRESSES
from bpcfast.study.simulator.simulation import PRESETS, Scene, render

_KNOWN, _ENROLLED, _CHANGED = range(300), range(300, 600), range(300, 360)
_FAKES = "reprint", "averaged", "other-press"
_SETUPS = [("toner", "phone", 100), ("flexo", "phone", 64), ("inkjet", "scanner", 64)]


def _shares(table):
    verdicts = np.array(table["verdict"].to_pylist())
    return 100 * np.mean(verdicts == "genuine"), 100 * np.mean(verdicts == "fake")


def _cell(shares):
    return "{:.3g} / {:.3g}".format(*shares)


def _column(scene):
    """The first shot of each print is enrolled, and the second is verified."""
    known, lot = render(replace(scene, forgers=()), _KNOWN), render(scene, _ENROLLED)
    model = bpcfast.calibrate(known["templates"], known["originals"][:, 0])
    templates = lot["templates"]
    signatures = model.enrol(templates, lot["originals"][:, 0])

    def shares(captures, **enrolled):
        return _shares(model.verify(templates[: len(captures)], captures[:, 1], **enrolled))

    changed = [render(replace(scene.changed(name), forgers=()), _CHANGED) for name in CHANGES]
    without = min(shares(one["originals"]) for one in changed)[0]
    found = [shares(one["originals"], enrolled=signatures[: len(_CHANGED)]) for one in changed]
    worst = min(found)[0], max(fake for _, fake in found)
    column = {
        "originals": _cell(shares(lot["originals"], enrolled=signatures)),
        "the worst of 13 changes of camera": f"{_cell(worst)} ({without:.0f})",
    }
    for name in _FAKES:
        without = shares(lot[name])[0]
        column[f"`{name}`"] = f"{_cell(shares(lot[name], enrolled=signatures))} ({without:.0f})"
    return column


def simulated():
    columns = {
        f"{press}, {preset}, {size}x{size}{', one template' * shared}": _column(
            Scene(size, 2, _FAKES, PRESETS[preset], PRESSES[press], shared_template=shared)
        )
        for press, preset, size in _SETUPS
        for shared in (False, True)
    }
    rows = [{"simulated, %": name, **column} for name, column in columns.items()]
    pages.publish("enrolled", pages.table_of(rows))


def _judge_a_half(model, photos, templates, found):
    """Each photo of each print is enrolled in its turn, with one photo of every other print."""
    for turn in range(max(map(len, photos.values()))):
        own = [templates[name] for name in photos]
        signatures = model.enrol(
            own, [pictures[turn % len(pictures)] for pictures in photos.values()]
        )
        for (name, pictures), template, signature in zip(
            photos.items(), own, signatures, strict=True
        ):
            if turn < len(pictures):
                (other,) = (k for k in photos if k != name and templates[k] is template)
                for kind, some in (
                    ("same", pictures[:turn] + pictures[turn + 1 :]),
                    ("other", photos[other]),
                ):
                    enrolled = np.tile(signature, (len(some), 1))
                    found[kind].update(
                        model.verify(template, some, enrolled=enrolled)["verdict"].to_pylist()
                        if some
                        else []
                    )


@locating_once()
def on_real_prints(samples, locate):
    """Verdicts on other photos of an enrolled print, and on those of its template's other print."""
    lot, photos, found = samples / "qr-lot", defaultdict(list), defaultdict(Counter)
    drawn = {path.stem: bpcfast.read_image(path) for path in sorted(lot.glob("templates/*.png"))}
    with open(lot / "prints.csv") as file:
        for row in csv.DictReader(file):
            photos[row["print"]].append(
                bpcfast.read_image(lot / ("photos" * locate) / row["capture"])
            )
    templates = {name: drawn[name.rpartition("-")[0]] for name in photos}
    halves = [
        {k: photos[k] for k in photos if k.rpartition("-")[0] in list(drawn)[start::2]}
        for start in (0, 1)
    ]
    for known, new in (halves, halves[::-1]):
        pairs = [(templates[name], photo) for name in known for photo in known[name]]
        _judge_a_half(
            bpcfast.calibrate(*zip(*pairs, strict=True), locate=locate), new, templates, found
        )
    return found


def real():
    if "BPCFAST_SAMPLES" not in os.environ:
        return
    rows = []
    for locate in (False, True):
        found = on_real_prints(Path(os.environ["BPCFAST_SAMPLES"]), locate)
        cells = (
            " / ".join(str(found[kind][v]) for v in ("genuine", "fake", "unreadable"))
            for kind in ("same", "other")
        )
        rows.append(("whole photos" if locate else "aligned crops", *cells))
    header = (
        "real: genuine / fake / unreadable",
        "other photos of the enrolled print",
        "photos of the other print",
    )
    pages.publish("enrolled-real", pages.table(header, rows))
