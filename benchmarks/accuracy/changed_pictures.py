"""The default model without fakes, under changed pictures and against every forger."""

from collections import Counter
from dataclasses import replace

import numpy as np

import bpcfast
from benchmarks import pages
from bpcfast.calibration.separation import least_error
from bpcfast.study.simulator.changes import CHANGES
from bpcfast.study.simulator.forgers import FORGERS
from bpcfast.study.simulator.physics import Camera
from bpcfast.study.simulator.simulation import Scene, render

KNOWN, NEW = range(480), range(480, 780)
PHONE = Camera(sharpening=0.6)
CAMERAS = 12


def _other_camera(number):
    lens, noise, tone, sharpening = np.random.default_rng(number).uniform(-1, 1, 4)
    return Camera(
        blur=PHONE.blur * (1 + 0.2 * lens),
        noise=PHONE.noise * 2**noise,
        gamma=PHONE.gamma * 1.4**tone,
        sharpening=PHONE.sharpening * (1 + sharpening),
        denoising=0.7 * (number % 3 == 0),
    )


def many_cameras(size, items):
    """The cameras take turns."""
    lots = [render(Scene(size, camera=_other_camera(k)), items[k::CAMERAS]) for k in range(CAMERAS)]
    return {kind: np.concatenate([lot[kind] for lot in lots]) for kind in lots[0]}


def _shares(model, lot):
    def percentages(kind):
        found = Counter(model.verify(lot["templates"], lot[kind])["verdict"].to_pylist())
        return {
            verdict: f"{100 * found[verdict] / found.total():.1f}"
            for verdict in ("genuine", "fake")
        }

    originals, fakes = percentages("originals"), percentages("learnt")
    return {
        "originals `genuine`": originals["genuine"],
        "originals `fake`": originals["fake"],
        "fakes `genuine`": fakes["genuine"],
        "fakes `fake`": fakes["fake"],
    }


def changes(size=228):
    scene, label = Scene(size, camera=PHONE), f"simulated, {size}x{size}, %"
    model = bpcfast.calibrate(*render(replace(scene, forgers=()), KNOWN).values())
    rows = [{label: "no change"} | _shares(model, render(scene, NEW))]
    for name, change in CHANGES.items():
        lot = render(replace(scene, camera=change(PHONE)), NEW)
        rows.append({label: f"`{name}`"} | _shares(model, lot))
    known = many_cameras(size, KNOWN)
    model = bpcfast.calibrate(known["templates"], known["originals"])
    rows.append({label: "calibrated on twelve cameras"} | _shares(model, many_cameras(size, NEW)))
    pages.publish("changes", pages.table_of(pages.alike_joined(rows)))


def _against_forgers(model, lot):
    tables = {kind: model.verify(lot["templates"], lot[kind]) for kind in ("originals", *FORGERS)}
    accepted = {k: 100 * np.mean(t["verdict"].to_numpy() == "genuine") for k, t in tables.items()}
    scores = {kind: table["score"].to_numpy() for kind, table in tables.items()}
    row = {"originals accepted": f"{accepted['originals']:.1f}"}
    for name in FORGERS:
        error = 100 * least_error(scores["originals"], scores[name])
        row[f"`{name}`"] = f"{error:.1f} ({accepted[name]:.0f})"
    return row


def forgers():
    rows = []
    for size in (64, 100, 228):
        model = bpcfast.calibrate(*render(Scene(size, forgers=()), KNOWN).values())
        lot = render(Scene(size, forgers=tuple(FORGERS)), NEW)
        rows.append({"simulated, %": f"{size}x{size}"} | _against_forgers(model, lot))
    pages.publish("default-forgers", pages.table_of(rows))
