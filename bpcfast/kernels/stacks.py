"""The loops over a stack of captures: to their decisions, or to their scores alone.

Each has a serial kernel and a `prange` driver for `threads.run_kernel`. Both return how many
templates are not binary. A single template serves all captures.
"""

import numpy as np
from numba import prange

from bpcfast.kernels import measure
from bpcfast.kernels.compiler.jit import helper, kernel, parallel_kernel
from bpcfast.kernels.compiler.memory import AHEAD, flat, look_ahead, scratch
from bpcfast.kernels.counting import otsu, patterns
from bpcfast.kernels.counting.histogram import SUMMARY
from bpcfast.kernels.counting.patterns import PATTERNS, share_of
from bpcfast.kernels.deciding import Rule, decide_one
from bpcfast.kernels.feature import FEATURES
from bpcfast.kernels.measure import BITS, ROWS, Extras, Outputs, Settings
from bpcfast.kernels.scores import score

# The templates, the captures, a decision for each or none, and whether the workspace is still
# prepared with the one template.
Stacks = tuple[np.ndarray, np.ndarray, np.ndarray, bool]
# The templates, the captures, a score for each, quantiles to match or none; layout, values and mix.
Scoring = tuple[np.ndarray, ...]


@helper
def _judge_range(
    start: int,
    stop: int,
    space: np.ndarray,
    stacks: Stacks,
    settings: Settings,
    extras: Extras | None,
    outputs: Outputs,
    rule: Rule,
) -> int:
    (templates, captures, decisions, is_prepared), (tallies, features, _, _) = stacks, outputs
    faults = 0
    for row in range(start, stop):
        if (row == start and not is_prepared) or len(templates) > 1:
            template = templates[row if len(templates) > 1 else 0]
            faults += not measure.prepare(template, space, settings, extras)
        measure.measure(templates, captures, row, space, settings, extras, outputs)
        if len(decisions):
            decide_one(rule, tallies, features, row, np.int64(1), decisions[row])
    return faults


@kernel
def judge_serial(
    items: int,
    spaces: np.ndarray,
    stacks: Stacks,
    settings: Settings,
    extras: Extras | None,
    outputs: Outputs,
    rule: Rule,
) -> int:
    """Measure each capture and, if there is room for decisions, decide on it as on an item."""
    return _judge_range(np.int64(0), items, spaces[0], stacks, settings, extras, outputs, rule)


@parallel_kernel
def judge_parallel(
    items: int,
    spaces: np.ndarray,
    stacks: Stacks,
    settings: Settings,
    extras: Extras | None,
    outputs: Outputs,
    rule: Rule,
) -> int:
    faults = 0
    for share in prange(len(spaces)):
        start, stop = share_of(items, np.int64(share), len(spaces))
        faults += _judge_range(start, stop, spaces[share], stacks, settings, extras, outputs, rule)
    return faults


@helper
def _score_range(start: int, stop: int, space: np.ndarray, scoring: Scoring) -> int:
    (templates, captures, scores, reference, layout, values, mix), faults = scoring, 0
    tally, summary = scratch((2, PATTERNS), np.int32), scratch(SUMMARY, np.int64)
    unread, ahead = scratch(FEATURES, np.float64), scratch(AHEAD, np.int64)
    _, height, width = templates.shape
    for row in range(start, stop):
        if row == start or len(templates) > 1:
            template = templates[row if len(templates) > 1 else 0]
            faults += not patterns.encode_rows(flat(template), space[ROWS])
        otsu_level = otsu.find_level(flat(captures[row]), reference, space, summary)
        otsu.vote(captures[row], captures.shape[2] // width, otsu_level, space, space[BITS])
        look_ahead(templates, captures, row, ahead)
        patterns.count_patterns(space[ROWS], space[BITS], height, width, tally[0], tally[1], ahead)
        scores[row] = score(layout, values, mix, tally, unread)
    return faults


@kernel
def score_serial(items: int, spaces: np.ndarray, scoring: Scoring) -> int:
    """Threshold, codes, counts and weights in one pass, for terms that read no feature."""
    return _score_range(np.int64(0), items, spaces[0], scoring)


@parallel_kernel
def score_parallel(items: int, spaces: np.ndarray, scoring: Scoring) -> int:
    faults = 0
    for share in prange(len(spaces)):
        start, stop = share_of(items, np.int64(share), len(spaces))
        faults += _score_range(start, stop, spaces[share], scoring)
    return faults


JUDGE, SCORE = (judge_serial, judge_parallel), (score_serial, score_parallel)
