"""Error rates: on the simulator, and on real prints where `BPCFAST_SAMPLES` is set."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import bpcfast
from benchmarks import pages
from benchmarks.accuracy import coverage, real_prints
from bpcfast.lots.outputs.summary import watched
from bpcfast.scoring.drift import WINDOW, DriftWatch
from bpcfast.study.simulator.physics import Camera, Press
from bpcfast.study.simulator.simulation import Scene, render


def simulator():
    lot, columns, reliable = render(Scene(228), range(800)), [], None
    for kind in ("originals", "learnt"):
        flips, counts = bpcfast.count_flips(lot["templates"], bpcfast.binarize(lot[kind]))
        rates = flips.sum(axis=0) / counts.sum(axis=0)
        reliable = rates <= 0.01 if reliable is None else reliable
        pairs = zip(lot["templates"][:100], lot[kind], strict=False)
        correlation = np.mean([np.corrcoef(t.ravel(), c.ravel())[0, 1] for t, c in pairs])
        columns.append(
            (
                f"{flips.sum() / counts.sum():.3f}",
                (rates <= 0.01).sum(),
                f"{rates[reliable].mean():.4f}",
                f"{correlation:.2f}",
            )
        )
    names = (
        "bit error rate",
        "patterns with a flip probability up to 0.01",
        "mean flip probability on the originals' such patterns",
        "correlation of capture and template",
    )
    real = (
        ("0.30 to 0.31", "about 122", "0.003", "0.45 to 0.47"),
        ("0.31 to 0.325", "about 78", "0.009", "0.43 to 0.45"),
    )
    header = "", "real originals", "simulated originals", "real fakes", "simulated fakes"
    pages.publish(
        "simulator",
        pages.table(header, zip(names, real[0], columns[0], real[1], columns[1], strict=True)),
    )


def bounds():
    population, rows = bpcfast.simulate(2000, 40), []
    for request, (with_fakes, _) in coverage.REQUESTS.items():
        misses, accepts, dispersion = coverage.broken_bounds(population, request, 200, 200)
        rows.append(
            (
                request,
                f"{100 * misses:.1f}",
                f"{100 * accepts:.1f}" if with_fakes else "not claimed",
                f"{dispersion:.1f}",
            )
        )
    header = (
        "simulated",
        "miss bound broken, %",
        "false-acceptance bound broken, %",
        "over-dispersion",
    )
    pages.publish("bounds", pages.table(header, rows))


def drift():
    """Each of 20 calibrations meets lots of 1,000 items, drawn from 3,000."""

    def pictures(items, seed, **change):
        return render(replace(Scene(seed=seed), forgers=(), **change), range(items))

    def first_warning(model, rows):
        watch = DriftWatch(model.parameters.baseline)
        for end in range(25, len(rows) + 1, 25):
            if watch.add(rows[end - 25 : end]) and end > 1000:
                return end - 1000
        return np.inf

    def measured(model, lot, kind="originals"):
        return np.array(list(watched(model.verify(lot["templates"], lot[kind]))))

    rng = np.random.default_rng(0)
    steady = pictures(3000, 1)
    copies = render(Scene(seed=2), range(200))
    changes = {
        f"lens blur +{share} %": pictures(
            600, 3, camera=Camera(blur=Camera.blur * (1 + share / 100))
        )
        for share in (5, 10, 20)
    } | {
        f"ink spread +{share} %": pictures(
            600, 3, press=Press(spread=Press.spread * (1 + share / 100))
        )
        for share in (5, 10)
    }
    alarms, delays = {0: [], 50: []}, {name: [] for name in changes}
    for seed in range(20):
        model = bpcfast.calibrate(*pictures(300, 10 + seed).values())
        usual, fakes = measured(model, steady), measured(model, copies, "learnt")
        for count, found in alarms.items():
            for _ in range(25):
                watch = DriftWatch(model.parameters.baseline)
                watch.add(
                    rng.permutation([*rng.choice(usual, 1000 - count), *rng.choice(fakes, count)])
                )
                found.append(watch.warning_of_all() is not None)
        for name, lot in changes.items():
            delays[name].append(
                first_warning(model, np.vstack([rng.choice(usual, 1000), measured(model, lot)]))
            )
    rows = [
        (f"none, {count / 10:g} % fakes", f"{sum(found)} of {len(found)} lots", "")
        for count, found in alarms.items()
    ]
    for name, found in delays.items():
        seen = [delay for delay in found if delay < np.inf]
        rows.append(
            (
                name,
                f"{len(seen)} of 20, within {3 * WINDOW} items",
                f"{np.median(seen):.0f}" if seen else "",
            )
        )
    pages.publish(
        "drift",
        pages.table(("simulated change", "warnings", "median items until the warning"), rows),
    )


def real():
    if "BPCFAST_SAMPLES" not in os.environ:
        warnings.warn("BPCFAST_SAMPLES is not set, so real prints are skipped", stacklevel=1)
        return
    samples, rows = Path(os.environ["BPCFAST_SAMPLES"]), []
    for locate in (False, True):
        for with_fakes in (False, True):
            originals, fakes = real_prints.cross_validate(samples, with_fakes, locate, splits=40)
            rows.append((
                "whole photos, `--locate`" if locate else "aligned crops",
                "yes" if with_fakes else "no",
                *(f"{c['genuine']} of {c.total()}" for c in (originals, fakes)),
                fakes["unreadable"],
            ))  # fmt: skip
    text = pages.table(
        (
            "captures",
            "fakes given",
            "originals accepted",
            "reprints accepted",
            "reprints `unreadable`",
        ),
        rows,
    )
    pages.publish("real", text)


def few_templates():
    if "BPCFAST_SAMPLES" not in os.environ:
        return
    rows = []
    for templates in (3, 5):
        found = real_prints.few_templates(Path(os.environ["BPCFAST_SAMPLES"]), templates, 200)

        def share(name, verdict, found=found):
            return f"{100 * found[name][verdict] / found[name].total():.1f} %"

        reprints = found["reprints"]
        rows.append(
            {
                "templates": templates,
                "originals accepted": share("originals", "genuine"),
                "originals `fake`": share("originals", "fake"),
                "reprints accepted": f"{reprints['genuine']} of {reprints.total():,}",
                "reprints `fake`": share("reprints", "fake"),
            }
            | {f"`fake` with {name}": share(name, "fake") for name in real_prints.PAINTS}
        )
    pages.publish("few-templates", pages.table_of(rows))
