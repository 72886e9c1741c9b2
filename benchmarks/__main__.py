"""Measure, print the tables and write them into the docs."""

import argparse
import importlib
import os
import warnings

# Each part is a function, named by its module below `benchmarks`.
GROUPS = {
    "speed": [
        "speed.stages.stages", "speed.shops.ratios", "speed.cores.gains", "speed.line.inspector",
        "speed.processes.start_up", "speed.processes.lots", "speed.sheets.scans", "locating.times",
        "speed.counts.million", "speed.enrolment.items", "speed.enrolment.look_ups",
        "speed.service.requests", "speed.journal.growth",
    ],
    "accuracy": [
        "accuracy.scores.simulator", "accuracy.scores.bounds", "accuracy.presses.suite",
        "accuracy.presses.changes", "accuracy.forgers.skilled", "accuracy.forgers.trials",
        "accuracy.presses.ranges", "accuracy.scores.drift", "accuracy.scores.real",
        "accuracy.scores.few_templates", "locating.errors", "locating.bends", "locating.real",
        "speed.processes.paper", "accuracy.enrolment.simulated", "accuracy.enrolment.real",
    ],
    "shortcuts": ["speed.shortcuts.gains"],
    "soak": ["soak.long_run"],
    "manual": ["manual.cases", "manual.pictures"],
}  # fmt: skip

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="+", choices=[*GROUPS, *(p for g in GROUPS.values() for p in g)])
for library in ("OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):  # equal threads for both sides
    os.environ[library] = "1"
warnings.filterwarnings(
    "ignore", r"this model |the grain |.* (prints?|not enrolled)\b"
)  # weak ones too
for name in [*parser.parse_args().parts, "manual.headline"]:  # the README follows the tables
    for part in GROUPS.get(name, [name]):
        module, function = part.rsplit(".", 1)
        getattr(importlib.import_module(f"benchmarks.{module}"), function)()
