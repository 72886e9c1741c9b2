"""The loop of an evaluation: every score on every split, tested on every kind of fake."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa

from bpcfast.imaging.sources import Source
from bpcfast.progress import Advance
from bpcfast.study.experiments.evaluation import Evaluation, Outcomes, Pairing, Round, averaged
from bpcfast.study.experiments.experiment import CONTENDERS, Contender, CountedSides, Experiment
from bpcfast.study.experiments.preparing import Setup
from bpcfast.study.experiments.sides import EvaluationOptions, items_by_content


def _transfer(outcomes: dict[Pairing, list[Outcomes]]) -> pa.Table:
    return averaged(
        contender._asdict() | pairing._asdict() | outcome.row
        for pairing, repeats in outcomes.items()
        for found in repeats
        for contender, outcome in found.items()
    )


def _tried(
    experiment: Experiment,
    kind: str,
    stands_for: list[str],
    contenders: Iterable[Contender],
    step: Callable[[], None],
) -> dict[tuple[str | None, str], Outcomes]:
    """By the kinds trained on and tested on. Without fakes, only the kinds that it stands for."""
    found = defaultdict[tuple[str | None, str], Outcomes](dict)
    for contender in contenders:
        fitted = experiment.fit(contender)
        for tested_on, test in experiment.tests.items():
            found[kind, tested_on][contender] = fitted.on(test)
        if not experiment.needs_fakes(contender):
            fitted = experiment.fit(contender, with_fakes=False)
            for tested_on in stands_for:
                found[None, tested_on][contender] = fitted.on(experiment.tests[tested_on])
        step()
    return found


def evaluate_sources(
    originals: Source, fakes: Mapping[str, Source], options: EvaluationOptions, advance: Advance
) -> Evaluation:
    """It advances by 1. In `table`, the first kind trained on stands in for any untrained one."""
    trained = options.kinds_to_train_on(list(fakes))
    original_items, *fake_items = items_by_content([originals, *fakes.values()])
    most_shots = min(int(source.shots.max(initial=1)) for source in (originals, *fakes.values()))
    kinds = dict(zip(fakes, fake_items, strict=True))
    setup = Setup(original_items, kinds, sorted({1, most_shots}), options)
    contenders = dict.fromkeys([*CONTENDERS, *map(Contender, options.scores)])
    half = 1 / (2 * options.repeats * len(trained))  # to measure one split, and to fit on it
    step = functools.partial(advance, half / len(setup.shot_numbers) / len(contenders))
    outcomes = defaultdict[Pairing, list[Outcomes]](list)

    def rounds(repeat: int, kind: str) -> Iterator[Round]:
        seed = options.seed + repeat
        for shots, one in setup.experiments(kind, seed, lambda x: advance(half * x)).items():
            stands_for = [k for k in one.tests if (k if k in trained else trained[0]) == kind]
            found = _tried(one, kind, stands_for, contenders, step)
            for pair, some in found.items():
                outcomes[Pairing(shots, *pair)].append(some)
            for fake in stands_for:
                test = one.tests[fake]
                sides = CountedSides(one.train.counted, test.counted)
                yield Round(fake, shots, repeat, kind, sides, test.names, found[kind, fake])

    first_split, rows, scores = list[Round](), list[dict[str, Any]](), list[pa.Table]()
    for repeat, kind in itertools.product(range(options.repeats), trained):
        for run in rounds(repeat, kind):
            first_split += [run] * (not repeat)
            rows += run.rows()
            scores.append(pa.concat_tables(run.scores()).combine_chunks())
    return Evaluation(
        averaged(rows),
        list(dict.fromkeys(setup.notes)),
        pa.concat_tables(scores),
        _transfer(outcomes),
        first_split,
        dict(outcomes),
    )
