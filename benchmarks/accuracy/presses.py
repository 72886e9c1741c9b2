"""The default model without fakes on several presses, cameras and sizes: errors and speed."""

import functools
import time
import warnings
from dataclasses import replace

import numpy as np

import bpcfast
from benchmarks import baselines, pages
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


def _speed(verify, lot, kind="originals"):
    """The script's time over ours, on one thread: the median of nine rounds."""
    templates, captures = lot["templates"], lot[kind]

    def seconds(work):
        start = time.thread_time()
        work()
        return time.thread_time() - start

    def script():
        for template, capture in zip(templates, captures, strict=True):
            bits = baselines.binarize(capture, len(capture) // len(template))
            baselines.count(template, bits, baselines.codes(template) << 1)

    ours = functools.partial(verify, templates, captures)
    return np.median([seconds(script) / seconds(ours) for _ in range(9)])


def _speeds(model, llr, lot):
    default, check = functools.partial(model.verify, threads=1), model.inspector().check
    return {
        "speed on originals, times the script": _speed(default, lot),
        "the same on fakes": _speed(default, lot, "learnt"),
        "`llr` on originals": _speed(functools.partial(llr.verify, threads=1), lot),
        "the inspector on originals": _speed(lambda *both: list(map(check, *both)), lot),
    }


def _figures(model, same, changed):
    def under(names, kind, verdict):
        return [_share(model, changed[name], kind, verdict) for name in names]

    accepted = under(changed.keys() - _PAPERS, "originals", "genuine")
    return {
        "originals `genuine`, %": _share(model, same, "originals", "genuine"),
        "learnt fakes `genuine`, %": _share(model, same, "learnt", "genuine"),
        "learnt fakes `fake`, %": _share(model, same, "learnt", "fake"),
        "photocopies `genuine`, %": _share(model, same, "photocopy", "genuine"),
        "photocopies `fake`, %": _share(model, same, "photocopy", "fake"),
        "usual change of camera or ink: originals `genuine`, %": np.median(accepted),
        "worst such change: originals `genuine`, %": min(accepted),
        "rougher paper: originals `genuine`, %": under(_PAPERS, "originals", "genuine")[0],
        "worst of all changes: originals `fake`, %": max(under(changed, "originals", "fake")),
        "worst of all changes: learnt fakes `genuine`, %": max(under(changed, "learnt", "genuine")),
    }


def ranges():
    warnings.simplefilter("ignore", bpcfast.DriftWarning)  # an inspector sees one lot many times
    found = {1: [], len(RUNS): []}
    for scene in SHOPS.values():
        same = render(replace(scene, forgers=("learnt", "photocopy")), NEW)
        changed = {name: render(scene.changed(name), CHANGED) for name in CHANGES | PRINT_CHANGES}
        for runs, figures in found.items():
            templates, originals, fakes = render(replace(scene, runs=runs), KNOWN).values()
            model = bpcfast.calibrate(templates, originals)
            llr = bpcfast.calibrate(templates, originals, fakes, "llr")
            figures.append(_figures(model, same, changed) | _speeds(model, llr, same))
    for runs, figures in found.items():
        rows = [[name, *(f"{shop[name]:.1f}" for shop in figures)] for name in figures[0]]
        pages.publish(f"presses-{runs}", pages.table([f"simulated, {runs} run(s)", *SHOPS], rows))
