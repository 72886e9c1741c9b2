"""Forgers who read with a network: against each kind of calibration, and after a trial sheet."""

import base64
import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import bpcfast
from benchmarks import pages
from benchmarks.accuracy.presses import CHANGED, default_model, share
from bpcfast.study.simulator import physics
from bpcfast.study.simulator.changes import PRESSES, RUNS
from bpcfast.study.simulator.simulation import PRESETS, Scene, render
from bpcfast.study.suite.shops import KNOWN, NEW, SHOPS, by_turns

FORGERS = "network", "hedged"
CAMERAS = (
    (), ("lighter-tone",), ("sharpening",), ("shake",), ("softer-lens",), ("sharper-lens",),
    ("noisier-sensor",), ("cleaner-sensor",),
)  # fmt: skip
_FORGERS_SCANNER = physics.Camera(blur=0.25, focus=0, misalignment=0, noise=0.018, light=0, scale=4)
_SCANS = 60
_A_LITTLE_NOISIER = 1.5  # noise that hides a part of a copy, but does not yet stop a verdict


def with_noise(scene, factor):
    return replace(scene, camera=replace(scene.camera, noise=scene.camera.noise * factor))


def scans_of(templates, press):
    """Of new prints, on a scanner about as good as the simulated forger's."""
    rng = np.random.default_rng(0)
    sheets = (physics.print_sheet(physics.artwork(template), press, rng) for template in templates)
    return [physics.photograph(sheet, _FORGERS_SCANNER, rng) for sheet in sheets]


def _figures(scene):
    templates, originals = render(replace(scene, forgers=()), KNOWN).values()
    scans = scans_of(templates[:_SCANS], scene.press)
    mixed = by_turns([replace(scene, forgers=()).changed(*names) for names in CAMERAS], KNOWN)
    scene = replace(scene, forgers=FORGERS)
    same, changed = [render(scene, NEW)], [render(scene.changed(*x), CHANGED) for x in CAMERAS]
    changed.append(render(with_noise(scene, _A_LITTLE_NOISIER), CHANGED))
    plain = bpcfast.calibrate(templates, originals)
    trials = {
        "300 originals": (plain, same),
        "300 and 60 scans": (bpcfast.calibrate(templates, originals, scans=scans), same),
        "48 originals": (bpcfast.calibrate(templates[:48], originals[:48]), same),
        "five print runs": (default_model(replace(scene, runs=len(RUNS))), same),
        "another camera, the worst": (plain, changed),
        "eight cameras, the worst": (bpcfast.calibrate(*mixed.values()), changed),
    }
    return {
        name: [
            min(share(model, lot, "originals") for lot in lots),
            *(max(share(model, lot, forger) for lot in lots) for forger in FORGERS),
            100 * model.certificate.forger.passes,
        ]
        for name, (model, lots) in trials.items()
    }


def skilled():
    found = list(map(_figures, SHOPS.values()))
    rows = [
        [name, *map(pages.span, np.round([shop[name] for shop in found], 1).T)] for name in found[0]
    ]
    header = "simulated: `genuine`, %", "originals", *FORGERS, "forecast"
    pages.publish("skilled", pages.table(header, rows))


def _advice(press):
    """What `qualify` says of a trial sheet from this press."""
    with tempfile.TemporaryDirectory() as folder:
        for arguments in (
            "generate --trial --new-key key --sheet trial.pdf",
            f"simulate scans --sheet trial.pdf --dpi 1200 --press {press}",
            "qualify scans/originals --key key",
        ):
            command = [sys.executable, "-m", "bpcfast", *arguments.split()]
            said = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
        if press == "toner":  # the guide shows its plot
            plot = re.search('base64,(.*?)"', Path(folder, "qualification.html").read_text())[1]
            (pages.IMAGES / "qualification.png").write_bytes(base64.b64decode(plot))
    pattern = r"Print with .* --dots (\d+) --size (\d+) .* calibrate on (\d+)"
    return map(int, re.search(pattern, " ".join(said.stderr.split())).groups())


def _after_a_trial(name):
    dots, size, count = _advice(name)
    if dots != 2:
        raise ValueError(f"a simulated lot has symbols of 2 dots, and {name} needs {dots}")
    scene = Scene(size, forgers=FORGERS, camera=PRESETS["scanner"], press=PRESSES[name])
    templates, originals = render(replace(scene, forgers=()), KNOWN[:count]).values()
    model = bpcfast.calibrate(templates, originals, scans=scans_of(templates[:_SCANS], scene.press))
    lot = render(scene, NEW)
    advice = f"`--dots {dots} --size {size}`, {count} originals"
    shares = {kind: f"{share(model, lot, kind):.1f} %" for kind in ("originals", *FORGERS)}
    return {"simulated press": name, "advice": advice} | shares


def trials():
    pages.publish("trials", pages.table_of(list(map(_after_a_trial, PRESSES))))
