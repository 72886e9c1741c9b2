"""Measure, print the tables and write them into the docs."""

import argparse
import importlib
import os
import warnings

GROUPS = {
    "speed": [
        "speed.stages", "speed.sizes", "cores.gains", "line.inspector", "processes.start_up",
        "processes.lots", "locating.times", "sheets.scans",
    ],
    "manual": ["manual.cases"],
    "accuracy": [
        "accuracy.simulator", "accuracy.fake_free", "accuracy.forgers", "accuracy.bounds",
        "changed_pictures.changes", "changed_pictures.forgers", "presses.ranges",
        "accuracy.drift", "accuracy.real", "accuracy.few_templates",
        "locating.errors", "locating.bends", "locating.real", "processes.paper",
    ],
}  # fmt: skip

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="+", choices=[*GROUPS, *(p for g in GROUPS.values() for p in g)])
for library in ("OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):  # equal threads for both sides
    os.environ[library] = "1"
warnings.filterwarnings("ignore", "this model ")  # weak models are measured too
for name in parser.parse_args().parts:
    for part in GROUPS.get(name, [name]):
        module, function = part.split(".")
        getattr(importlib.import_module(f"benchmarks.{module}"), function)()
