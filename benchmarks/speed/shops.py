"""Arrays to verdicts on several presses, cameras and sizes."""

import functools
import time
import warnings

import numpy as np

import bpcfast
from benchmarks import baselines, pages
from bpcfast.imaging.sources import Arrays
from bpcfast.kernels import feature
from bpcfast.read_options import ReadOptions
from bpcfast.scoring.judging import judge
from bpcfast.study.simulator.simulation import render
from bpcfast.study.suite.shops import KNOWN, NEW, SHOPS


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


def _second_looks(model, templates, captures):
    ways = model.parameters.preprocessing, model.parameters.rules, ReadOptions()
    measured = judge(Arrays(templates, captures), range(len(captures)), *ways).measured
    return measured.features[:, feature.LOOKED_AGAIN].mean()


def _speeds(model, llr, lot):
    default, check = functools.partial(model.verify, threads=1), model.inspector().check
    return {
        "originals": _speed(default, lot),
        "fakes": _speed(default, lot, "learnt"),
        "fakes with a second look, %": 100 * _second_looks(model, lot["templates"], lot["learnt"]),
        "`Model.score` with `llr`": _speed(functools.partial(llr.score, threads=1), lot),
        "`llr` on originals": _speed(functools.partial(llr.verify, threads=1), lot),
        "the inspector on originals": _speed(lambda *both: list(map(check, *both)), lot),
    }


def ratios():
    warnings.simplefilter("ignore", bpcfast.DriftWarning)  # an inspector sees one lot many times
    found = []
    for scene in SHOPS.values():
        known = list(render(scene, KNOWN).values())
        models = bpcfast.calibrate(*known[:2]), bpcfast.calibrate(*known, "llr")
        found.append(_speeds(*models, render(scene, NEW)))
    rows = [[name, *(f"{shop[name]:.1f}" for shop in found)] for name in found[0]]
    pages.publish("shops", pages.table(["simulated, times the script's speed", *SHOPS], rows))
