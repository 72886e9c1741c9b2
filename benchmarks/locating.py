"""Locating in simulated frames: time, share found, error of the corners, and false matches."""

import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import bpcfast
from benchmarks import baselines, pages
from benchmarks.accuracy import real_frames
from benchmarks.accuracy.real_prints import distance
from bpcfast.kernels.threads import map_in_threads
from bpcfast.study.simulator import frames, physics, simulation

FRAME, LARGE = (1024, 1280), (3000, 4000)


def framed(seed, size=228, shape=FRAME, scales=(1.5, 4)):
    rng = np.random.default_rng([seed, size])
    template = rng.integers(0, 2, (size, size), np.uint8)
    sheet = physics.print_sheet(physics.artwork(template), physics.Press(), rng)
    return template, *frames.frame(sheet, physics.Camera(), shape, rng, rng.uniform(*scales))


def _ours(template, frame, hint=None):
    pose = bpcfast.locate(template, frame, hint)
    return pose and pose.corners


def times():
    def row(name, cases, find):
        found = []
        for template, frame, corners in cases:
            start = time.perf_counter()
            answer = find(template, frame, corners)
            found.append((time.perf_counter() - start, distance(answer, corners, len(template))))
        seconds, errors = np.transpose(found)
        return name, f"{1000 * np.median(seconds):.1f}", f"{(errors < 1).sum()} of {len(cases)}"

    def another(template, frame, corners):
        return _ours(np.random.default_rng(0).permutation(template), frame)

    usual = [framed(seed) for seed in range(40)]
    large = [framed(seed, 228, LARGE, (3, 10)) for seed in range(5)]
    small = [framed(seed, 64, FRAME, (1.5, 10)) for seed in range(40)]
    rows = [
        row("228x228 in 1.3 megapixels", usual, lambda t, f, c: _ours(t, f)),
        row(
            "the same, with a pose that is 10 pixels off as a hint",
            usual,
            lambda t, f, c: _ours(t, f, c + 7),
        ),
        row("the same, by OpenCV's SIFT with RANSAC", usual, lambda t, f, c: baselines.sift(t, f)),
        row("228x228 in 12 megapixels", large, lambda t, f, c: _ours(t, f)),
        row("the same, by SIFT", large, lambda t, f, c: baselines.sift(t, f)),
        row("64x64 in 1.3 megapixels", small, lambda t, f, c: _ours(t, f)),
        row("the same, by SIFT", small, lambda t, f, c: baselines.sift(t, f)),
        row("giving up: another 228x228 template in 1.3 megapixels", usual[:12], another),
        row(
            "giving up: another 64x64 in 12 megapixels",
            [framed(k, 64, LARGE) for k in range(3)],
            another,
        ),
    ]
    pages.publish(
        "locating-times",
        pages.table(("simulated frames", "median, ms", "found within a symbol"), rows),
    )


def _trial(seed):
    """The error; and the matches of other templates here, and of this one on a bare page."""
    size, largest = (228, 4) if seed < 300 else (64, 10)
    template, frame, corners = framed(seed, size, FRAME, (1.5, largest))
    rng = np.random.default_rng(seed)
    page = physics.expose(frames.clutter(FRAME, rng), physics.Camera(), rng)
    wrong = [(rng.permutation(template), frame), (template, page)]
    return distance(_ours(template, frame), corners, size), sum(
        _ours(*w) is not None for w in wrong
    )


def errors():
    found, false = np.transpose(map_in_threads(_trial, range(500), None))
    rows = [
        (name, f"{(part < 1).sum()} of {len(part)}", f"{np.median(part):.3f}")
        for name, part in (
            ("228x228, 1.5 to 4 pixels per symbol", found[:300]),
            ("64x64, 1.5 to 10", found[300:]),
        )
    ]
    text = pages.table(("simulated frames", "found", "median error of the corners, symbols"), rows)
    text += "\n\nFalse matches in 1,000 simulated frames that hold another pattern or none: "
    pages.publish("locating-errors", f"{text}{false.sum():.0f}.")


def _accepted(size, camera, changes, items=200, known=120):
    """Calibrated on flat labels: the shares genuine and fake, of originals and of learnt fakes."""
    frame = (round(size * camera.scale * 1.7),) * 2
    scene = simulation.Scene(size, camera=camera, frame=frame)
    flat = simulation.render(replace(scene, forgers=()), range(known))
    model = bpcfast.calibrate(flat["templates"], flat["originals"], locate=True)
    for change in changes.values():
        unseen = replace(scene, camera=replace(camera, **change))
        lot = simulation.render(unseen, range(known, known + items))
        originals, fakes = (
            model.verify(lot["templates"], lot[kind])["verdict"].to_numpy()
            for kind in ("originals", "learnt")
        )
        shares = originals == "genuine", originals == "fake", fakes == "genuine", fakes == "fake"
        yield [100 * share.mean() for share in shares]


def bends():
    changes = {
        "flat": {},
        "55 degrees of arc": {"arc": 55},
        "70 degrees of arc": {"arc": 70},
        "tilted by 35 degrees": {"tilt": 35},
        "glare on 3 %": {"glare": 0.03},
    }
    camera = simulation.camera_for("phone", 3)
    shares = np.array([list(_accepted(size, camera, changes)) for size in (228, 100, 64)])
    rows = [[name, *map(pages.span, shares[:, k].T)] for k, name in enumerate(changes)]
    header = "simulated, %", "originals `genuine`", "`fake`", "learnt fakes `genuine`", "`fake`"
    pages.publish("locating-bends", pages.table(header, rows))


def real():
    _, sides, shares = map(
        np.array, zip(*real_frames.misread(Path(os.environ["BPCFAST_SAMPLES"])), strict=True)
    )
    large = sides > real_frames.LARGE
    rows = [
        (name, f"{np.isfinite(part).sum()} of {len(part)}", *(f"{100 * q:.2f}" for q in quantiles))
        for name, part in (("117 to 177 symbols", shares[large]), ("smaller", shares[~large]))
        for quantiles in [np.quantile(np.nan_to_num(part, nan=0.5), (0.5, 0.8, 1))]
    ]
    header = "real photos", "found", "misread at the median, %", "in four of five", "at the worst"
    pages.publish("locating-real", pages.table(header, rows))
