"""The inspector, one item a call: crops, and whole frames with a hint."""

import time
import warnings

import numpy as np

import bpcfast
from benchmarks import baselines, pages
from benchmarks.speed import workloads
from benchmarks.speed.processes import resident_megabytes
from bpcfast.kernels.threads import map_in_threads
from bpcfast.study.simulator import simulation

_KNOWN, _UNSEEN, _OFF = 100, 40, 5  # frames; and pixels that a hint is off, each way


def _seconds(call, cases):
    times = np.empty(len(cases))
    for k, case in enumerate(cases):
        start = time.perf_counter()
        call(*case)
        times[k] = time.perf_counter() - start
    return times


def _rows(name, ours, baseline, turns):
    """`ours` and `baseline` each time some calls. They take turns, and each turn gives a ratio."""
    times = [(ours(), baseline()) for _ in range(turns)]
    mine, theirs = map(np.concatenate, zip(*times, strict=True))
    figures = np.median(mine), np.quantile(mine, 0.999), np.median(theirs)
    ratio = f"**{np.median([np.median(other) / np.median(own) for own, other in times]):.2f}x**"
    return name, *(f"{1e6 * figure:,.0f}" for figure in figures), ratio


def _crops(name, strategy):
    cases = list(zip(*workloads.lot(seed=1)[:2], strict=True))
    check, score = workloads.model(strategy).inspector().check, baselines.llr(workloads.model())
    return _rows(name, lambda: _seconds(check, cases * 5), lambda: _seconds(score, cases), 100)


def _beyond_a_batch(strategy):
    """Microseconds. The calls and the batch take turns, on the same items."""
    model, stacks = workloads.model(strategy), workloads.lot(228, "phone", 1, workloads.MANY)[:2]
    check, cases = model.inspector().check, list(zip(*stacks, strict=True))

    def more():
        (batch,) = _seconds(lambda: model.verify(*stacks, threads=1), [()])
        return _seconds(check, cases).mean() - batch / len(cases)

    return 1e6 * np.median([more() for _ in range(21)])


def _frames(scale):
    camera = simulation.camera_for("phone", scale)
    scene = simulation.Scene(228, forgers=(), camera=camera, frame=(1024, 1280))
    made = map_in_threads(
        lambda k: (scene.template(k), *scene.pictures(k)["originals"][0]),
        range(_KNOWN + _UNSEEN),
        None,
    )
    templates, pictures, _ = zip(*made[:_KNOWN], strict=True)
    model, unseen = bpcfast.calibrate(templates, pictures, locate=True), made[_KNOWN:]
    held = [(model.inspector(t, hint=corners + _OFF), frame) for t, frame, corners in unseen]
    new = [(model.inspector(hint=corners + _OFF), t, frame) for t, frame, corners in unseen]
    told = [(*case, model.parameters.preprocessing.scale) for case in unseen]
    for name, cases, turns in (
        (f"a frame at {scale} pixels per symbol", held, 75),
        ("the same, a new template each", new, 30),
    ):
        yield _rows(
            name,
            lambda cases=cases: _seconds(lambda inspector, *given: inspector.check(*given), cases),
            lambda: _seconds(baselines.at_a_known_pose, told),
            turns,
        )


def _growth(calls=300_000):
    """Megabytes, after the first ten thousand calls."""
    cases = list(zip(*workloads.lot(seed=1)[:2], strict=True))
    check = workloads.model().inspector().check
    _seconds(check, cases * 50)
    before = resident_megabytes()
    for _ in range(calls // len(cases)):
        _seconds(check, cases)
    growth = resident_megabytes() - before
    return f"Over {calls:,} further calls, resident memory grows by {growth:.1f} MB."


def inspector():
    warnings.simplefilter("ignore", bpcfast.DriftWarning)  # an inspector sees one frame many times
    rows = [_crops("a crop, default model", "combined"), _crops("a crop, `llr`", "llr")]
    rows += [row for scale in (3, 2) for row in _frames(scale)]
    header = ("µs per call", "median", "99.9th percentile", "baseline's median", "ratio")
    default, llr = map(_beyond_a_batch, ("combined", "llr"))
    beyond = f"A crop takes {default:.0f} µs longer than in a batch, and {llr:.0f} µs with `llr`."
    pages.publish("inspector", f"{pages.table(header, rows)}\n\n{beyond} {_growth()}")
