"""The suite's shops: its own tables, and the default model after changes of camera and print."""

from dataclasses import replace

import numpy as np

import bpcfast
from benchmarks import pages
from bpcfast.study.simulator.changes import CHANGES, PRINT_CHANGES, RUNS
from bpcfast.study.simulator.simulation import Scene, render
from bpcfast.study.suite import shops, write_up
from bpcfast.study.suite.shops import KNOWN, NEW, SHOPS

CHANGED = NEW[:50]
_PAPERS = "rougher-paper", "smoother-paper"  # which may make an original unreadable


def share(model, lot, kind, verdict="genuine"):
    return 100 * shops.verdict_shares(model, lot, kind)[verdict]


def default_model(scene, items=KNOWN):
    return bpcfast.calibrate(*render(replace(scene, forgers=()), items).values())


def suite():
    found = shops.run_suite(list(SHOPS), shops.Entries({}, {}), lambda _: None)
    tables = {"default-forgers": write_up.verdict_table, "forgers": write_up.error_table}
    for name, table in tables.items():
        header, *rows = table(found)
        pages.publish(name, pages.table(header, rows))


def _figures(models, same, changed):
    """The models are of one print run, and of five."""

    def of_originals(model, verdict, names):
        return [share(model, changed[name], "originals", verdict) for name in names]

    figures, lots = {}, [same, *changed.values()]
    for runs, model in zip(("one run", "five runs"), models, strict=True):
        figures |= {
            f"{runs}: originals": share(model, same, "originals"),
            f"{runs}: with the worst change": min(
                of_originals(model, "genuine", changed.keys() - _PAPERS)
            ),
            f"{runs}: on rougher paper": of_originals(model, "genuine", _PAPERS)[0],
        }
    return figures | {
        "at worst: learnt fakes": max(share(m, x, "learnt") for m in models for x in lots),
        "at worst: photocopies": max(share(m, same, "photocopy") for m in models),
        "at worst: originals that are `fake`": max(
            max(of_originals(m, "fake", changed)) for m in models
        ),
    }


def ranges():
    found = []
    for scene in SHOPS.values():
        same = render(replace(scene, forgers=("learnt", "photocopy")), NEW)
        changed = {name: render(scene.changed(name), CHANGED) for name in CHANGES | PRINT_CHANGES}
        models = [default_model(replace(scene, runs=runs)) for runs in (1, len(RUNS))]
        found.append(_figures(models, same, changed))
    rows = [[name, *(f"{shop[name]:.1f}" for shop in found)] for name in found[0]]
    pages.publish("presses", pages.table(["simulated: `genuine`, %", *SHOPS], rows))


def many_cameras(size, items, forgers=("learnt",)):
    """Twelve, by turns."""
    phone = SHOPS["toner, phone, 228"].camera

    def camera(number):
        lens, noise, tone, sharpening = np.random.default_rng(number).uniform(-1, 1, 4)
        return replace(
            phone,
            blur=phone.blur * (1 + 0.2 * lens),
            noise=phone.noise * 2**noise,
            gamma=phone.gamma * 1.4**tone,
            sharpening=phone.sharpening * (1 + sharpening),
            denoising=0.7 * (number % 3 == 0),
        )

    scenes = [Scene(size, forgers=forgers, camera=camera(number)) for number in range(12)]
    return shops.by_turns(scenes, items)


def changes():
    def row(name, model, lot):
        return {"simulated, 228x228, %": name} | {
            f"{title} `{verdict}`": f"{share(model, lot, kind, verdict):.1f}"
            for title, kind in (("originals", "originals"), ("fakes", "learnt"))
            for verdict in ("genuine", "fake")
        }

    scene, known, new = SHOPS["toner, phone, 228"], range(480), range(480, 780)
    model = default_model(scene, known)
    rows = [row("no change", model, render(scene, new))]
    rows += [row(f"`{name}`", model, render(scene.changed(name), new)) for name in CHANGES]
    model = bpcfast.calibrate(*list(many_cameras(228, known).values())[:2])
    rows.append(row("calibrated on twelve cameras", model, many_cameras(228, new)))
    pages.publish("changes", pages.table_of(pages.alike_joined(rows)))
