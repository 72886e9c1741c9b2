"""The default model without fakes on several presses, cameras and sizes."""

from dataclasses import replace

import numpy as np

import bpcfast
from benchmarks import pages
from bpcfast.study.simulator.changes import CHANGES, PRESSES, PRINT_CHANGES, RUNS
from bpcfast.study.simulator.physics import Camera
from bpcfast.study.simulator.simulation import Scene, render

_LINE = Camera(blur=0.55, focus=0.03, scale=2, noise=0.025)
_FLATBED = Camera(blur=0.35, focus=0.01, misalignment=0.03, noise=0.02, light=0.01, scale=3)
SHOPS = {
    "toner, phone, 228": Scene(228, camera=Camera(sharpening=0.6)),
    "inkjet, phone, 100": Scene(100, camera=Camera(sharpening=0.6), press=PRESSES["inkjet"]),
    "flexo, line, 100": Scene(100, camera=_LINE, press=PRESSES["flexo"]),
    "toner, flatbed, 100": Scene(100, camera=_FLATBED),
    "flexo, flatbed, 64": Scene(64, camera=_FLATBED, press=PRESSES["flexo"]),
    "inkjet, line, 64": Scene(64, camera=_LINE, press=PRESSES["inkjet"]),
}
KNOWN, NEW, CHANGED = range(300), range(300, 500), range(300, 350)
_PAPERS = "rougher-paper", "smoother-paper"  # which may make an original unreadable


def _share(model, lot, kind, verdict):
    return 100 * np.mean(model.verify(lot["templates"], lot[kind])["verdict"].to_numpy() == verdict)


def _figures(models, same, changed):
    """The models are of one print run, and of five."""

    def of_originals(model, verdict, names):
        return [_share(model, changed[name], "originals", verdict) for name in names]

    figures, lots = {}, [same, *changed.values()]
    for runs, model in zip(("one run", "five runs"), models, strict=True):
        figures |= {
            f"{runs}: originals": _share(model, same, "originals", "genuine"),
            f"{runs}: with the worst change": min(
                of_originals(model, "genuine", changed.keys() - _PAPERS)
            ),
            f"{runs}: on rougher paper": of_originals(model, "genuine", _PAPERS)[0],
        }
    return figures | {
        "at worst: learnt fakes": max(
            _share(m, x, "learnt", "genuine") for m in models for x in lots
        ),
        "at worst: photocopies": max(_share(m, same, "photocopy", "genuine") for m in models),
        "at worst: originals that are `fake`": max(
            max(of_originals(m, "fake", changed)) for m in models
        ),
    }


def ranges():
    found = []
    for scene in SHOPS.values():
        same = render(replace(scene, forgers=("learnt", "photocopy")), NEW)
        changed = {name: render(scene.changed(name), CHANGED) for name in CHANGES | PRINT_CHANGES}
        known = (render(replace(scene, runs=runs, forgers=()), KNOWN) for runs in (1, len(RUNS)))
        found.append(_figures([bpcfast.calibrate(*lot.values()) for lot in known], same, changed))
    rows = [[name, *(f"{shop[name]:.1f}" for shop in found)] for name in found[0]]
    pages.publish("presses", pages.table(["simulated: `genuine`, %", *SHOPS], rows))
