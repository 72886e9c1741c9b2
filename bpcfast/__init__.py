"""Fast authentication of copy detection patterns.

The names below are the whole public interface. Each is imported on first use, so that importing
the package, and `bpcfast --help`, cost almost nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bpcfast._version import __version__ as __version__
from bpcfast.errors import BpcfastError as BpcfastError

if TYPE_CHECKING:
    from bpcfast import theory as theory
    from bpcfast.calibration.calibrating import calibrate as calibrate
    from bpcfast.imaging.locating.locate import locate as locate
    from bpcfast.imaging.symbols import binarize as binarize
    from bpcfast.imaging.symbols import count_flips as count_flips
    from bpcfast.lots.files.access import read_image as read_image
    from bpcfast.lots.jobs import calibrate_files as calibrate_files
    from bpcfast.lots.jobs import verify_files as verify_files
    from bpcfast.lots.outputs.explanation import explain as explain
    from bpcfast.lots.templates.key import load_key as load_key
    from bpcfast.scoring.drift import DriftWarning as DriftWarning
    from bpcfast.scoring.model import Model as Model
    from bpcfast.scoring.model import load_model as load_model
    from bpcfast.service.station import Station as Station
    from bpcfast.study.classifier import FlipClassifier as FlipClassifier
    from bpcfast.study.experiments.evaluating import evaluate as evaluate
    from bpcfast.study.experiments.evaluating import evaluate_files as evaluate_files
    from bpcfast.study.simulator.forging import Forger as Forger
    from bpcfast.study.simulator.simulation import simulate as simulate

_HOMES = {
    "DriftWarning": "scoring.drift",
    "FlipClassifier": "study.classifier",
    "Forger": "study.simulator.forging",
    "Model": "scoring.model",
    "Station": "service.station",
    "binarize": "imaging.symbols",
    "calibrate": "calibration.calibrating",
    "calibrate_files": "lots.jobs",
    "count_flips": "imaging.symbols",
    "evaluate": "study.experiments.evaluating",
    "evaluate_files": "study.experiments.evaluating",
    "explain": "lots.outputs.explanation",
    "load_key": "lots.templates.key",
    "load_model": "scoring.model",
    "locate": "imaging.locating.locate",
    "read_image": "lots.files.access",
    "simulate": "study.simulator.simulation",
    "verify_files": "lots.jobs",
}
__all__ = ["BpcfastError", "theory"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "theory":
        return importlib.import_module("bpcfast.theory")
    if name not in _HOMES:
        raise AttributeError(f"module 'bpcfast' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"bpcfast.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
