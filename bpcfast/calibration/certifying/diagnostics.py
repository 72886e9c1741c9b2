"""Signs of wrong pictures, which no bound can allow for."""

import numpy as np

from bpcfast.calibration import separation
from bpcfast.calibration.augmentation.sample import Sample
from bpcfast.calibration.training_set import TrainingSet
from bpcfast.imaging.sources import Source
from bpcfast.kernels import feature
from bpcfast.kernels.counting.patterns import PATTERNS

_FAR_BETTER = 3  # standard deviations of the originals' match
_CLEANER = 0.6  # of the originals' flip rate on the reliable patterns


def outliers(originals: Source, scored: np.ndarray) -> list[str]:
    """The held-out originals that are valid pictures, but score far above the others."""
    apart = np.isfinite(scored["rank"]) & ~separation.is_inlier(scored["rank"])
    return [
        f"{originals.name(item)}: scores far above the other originals; check that it is one"
        for item in scored["item"][apart].tolist()
    ]


def _look_swapped(training: TrainingSet) -> bool:
    """The fakes match far better; or as well, and with fewer flips on the reliable patterns."""
    if training.fakes is None:
        return False
    originals, fakes = (items.features[:, feature.MATCH] for items in training.kinds)
    lead, spread = fakes.mean() - originals.mean(), originals.std()
    reliable = np.argsort(training.p + training.q)[: PATTERNS // 4]
    cleaner = training.q[reliable].sum() < _CLEANER * training.p[reliable].sum()
    return bool(lead > _FAR_BETTER * spread or (cleaner and lead > -spread))


def poor_scans(sample: Sample) -> list[str]:
    if sample.of_scans is None or sample.reading.from_scans:
        return []
    return [
        "the scans show less of the templates than the camera's pictures do, so they were not "
        "used. Scan at a higher resolution, in grey, and without compression."
    ]


def wrong_pictures(training: TrainingSet, scored_originals: np.ndarray) -> list[str]:
    found = []
    if _look_swapped(training):
        found.append(
            "the fakes are truer to their templates than the originals are. Check that the two "
            "are not swapped: if they are, this model passes fakes."
        )
    distinct = set(scored_originals[["template_id", "flip_count", "likelihood_ratio"]].tolist())
    if 2 * len(distinct) < len(scored_originals):
        found.append("most originals are copies of one another, so the bounds do not hold.")
    return found
