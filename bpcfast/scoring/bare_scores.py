"""Scores without verdicts: only what the strategy reads is measured, and nothing is checked."""

from dataclasses import replace

import numpy as np

from bpcfast.imaging.sources import Source
from bpcfast.kernels.threads import map_in_threads
from bpcfast.read_options import ReadOptions
from bpcfast.scoring.deciding.rule import Rules, first_decisions, need_counts
from bpcfast.scoring.measuring.measurements import Measurements, Part
from bpcfast.scoring.measuring.preprocessing import Preprocessing


def only_to_score(preprocessing: Preprocessing, rules: Rules) -> Preprocessing:
    is_joint = any(rule.scorer.joint for rule in rules.values())
    bands = preprocessing.bands if is_joint else preprocessing.bands[:0]
    return replace(preprocessing, bands=bands, checks=need_counts(rules))


def _of_counts(
    source: Source, items: range, preprocessing: Preprocessing, rules: Rules, threads: int | None
) -> np.ndarray | None:
    """The paper's rules and their kin, on a stack. It keeps nothing of an item but its score."""
    if 1 not in rules or (scorer := rules[1].scorer).joint or scorer.reads_features:
        return None
    stacks = source.stacks(slice(items.start, items.stop), preprocessing.aligned_shapes)
    return preprocessing.score(*stacks, scorer.packed, threads) if stacks else None


def bare_scores(
    source: Source, items: range, preprocessing: Preprocessing, rules: Rules, options: ReadOptions
) -> np.ndarray:
    """NaN for an item that cannot be measured, or has a number of shots without a rule."""
    if (scores := _of_counts(source, items, preprocessing, rules, options.threads)) is not None:
        return scores
    measured = Measurements(source, items, preprocessing, options)

    def of_part(part: Part) -> np.ndarray:
        if (rule := rules.get(part.shots)) is None:
            return np.full(len(part.items), np.nan)
        _, decisions = first_decisions(rule, measured, part)
        return np.where(np.isnan(decisions["bit_error_rate"]), np.nan, decisions["score"])

    return np.concatenate([np.empty(0), *map_in_threads(of_part, measured.parts, options.threads)])
