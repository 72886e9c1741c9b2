"""What stands around the table of cases: steps, faults of the input, signatures and p-values."""

from dataclasses import replace

import numpy as np
import pytest

from bpcfast.errors import Unreadable
from bpcfast.imaging.sources import Arrays
from bpcfast.kernels import deciding, feature
from bpcfast.read_options import ReadOptions
from bpcfast.reasons import Reason
from bpcfast.scoring import results
from bpcfast.scoring.deciding.cases import TABLE
from bpcfast.scoring.deciding.scorer import CameraCompensation, Scorer
from bpcfast.scoring.judging import judge
from bpcfast.scoring.measuring.measurements import Step
from bpcfast.scoring.measuring.preprocessing import Aligned
from tests.conftest import first_look


def judged(model, templates, captures, rules=None, signatures=None):
    source, parameters = Arrays(templates, captures), model.parameters
    ways = parameters.preprocessing, rules or parameters.rules, ReadOptions(), signatures
    return judge(source, range(len(source.shots)), *ways)


def test_only_an_original_gets_its_verdict_without_any_step():
    for case in TABLE.cases:
        assert (case.step == Step.NONE) == (case.finding.verdict == "genuine"), case.name


def test_another_size_excuses_a_fake_and_costs_an_original_nothing(model, unseen):
    rule, found = model.parameters.rules[1], []
    for captures in unseen[1:]:
        measured = first_look(unseen[0][0], captures[0], model.parameters.preprocessing)
        measured.excuses[0] = Unreadable("scaled", Reason.SCALED)
        (decision,) = rule.decide(measured, measured.firsts)
        found.append((decision["step"], rule.overrule(measured, range(1), decision)))
    assert found == [(Step.NONE, None), (Step.SIZE_CHECK, ("unreadable", "scaled", "scaled"))]


@pytest.mark.parametrize(("deviations", "items"), [(4.99, [0]), (5.01, [])])
def test_a_match_within_five_deviations_of_chance_may_be_of_another_template(
    model, unseen, deviations, items
):
    measured = first_look(unseen[0][0], unseen[1][0], model.parameters.preprocessing)
    measured.features[0, feature.MATCH] = deviations / (len(unseen[0][0]) - 2)
    assert measured.showing_nothing() == items


@pytest.mark.parametrize(("match", "code"), [(0.29, "mirrored"), (0.3, None)])
def test_only_a_poor_match_is_tried_in_other_placements(model, unseen, match, code):
    shot = Aligned(unseen[0][0], np.ascontiguousarray(unseen[1][0][::-1]))
    measured = first_look(shot.template, shot.capture, model.parameters.preprocessing)
    measured.features[0, feature.MATCH] = match
    measured.examine(*measured.parts, lambda _: shot, [Step.INPUT_CHECK])
    assert getattr(measured.problem_in(range(1)), "code", None) == code


def test_a_passing_score_with_a_template_of_another_size_is_not_genuine(model, unseen):
    verdicts = judged(model, unseen[0][:8, :60], unseen[1][:8, :60])
    assert TABLE.is_genuine[verdicts.decisions["case"]].any()
    assert {verdicts.finding(item).code for item in range(8)} == {"wrong_size"}
    assert not verdicts.are_genuine().any()


def test_a_signature_takes_the_p_value_away_with_the_genuine_and_spares_a_fake(model, unseen):
    templates, captures = unseen[0][:2], [unseen[1][0], unseen[2][1]]
    plain = results.as_rows(judged(model, templates, captures))
    rows = results.as_rows(judged(model, templates, captures, signatures=np.zeros((2, 512), "u1")))
    assert [row["reason_code"] for row in plain + rows] == ["", "copy", "not_enrolled", "copy"]
    assert plain[0]["p_value"] > plain[1]["p_value"] > 0
    assert [row["p_value"] for row in rows] == [None, plain[1]["p_value"]]


@pytest.mark.parametrize(
    ("rank", "as_high"), [(0, 5), (1, 5), (1.5, 4), (2, 4), (3, 2), (np.inf, 1)]
)
def test_the_p_value_counts_the_held_out_scores_that_are_as_high(rank, as_high):
    assert deciding.p_value(np.array([1, 2, 2, 3, np.inf]), float(rank)) == (as_high + 1) / 6


def test_one_bad_shot_decides_wherever_it_stands(model, unseen):
    rules = {2: replace(model.parameters.rules[1], shots=2, threshold=np.inf)}
    good, inverted = unseen[1][0], 255 - unseen[1][0]
    verdicts = judged(model, unseen[0][0], [[good, inverted], [inverted, good]], rules)
    assert [TABLE.cases[case].name for case in verdicts.decisions["case"]] == ["inverted"] * 2


def test_rows_and_tables_hold_the_same(model, unseen):
    captures = [unseen[1][0], unseen[2][1], None, [unseen[1][3]] * 2, unseen[1][4][:, ::-1]]
    verdicts = judged(model, unseen[0][:5], captures, signatures=np.zeros((5, 512), "u1"))
    table = results.as_table(verdicts)
    assert table.to_pylist() == results.as_rows(verdicts)
    assert len(set(table["reason_code"].to_pylist())) == 5
    assert all(field.type == results.COLUMNS[field.name] for field in table.schema)


def joint_scorer(level, *constants):
    """Every picture gets that level, and lies so far in each direction. Its flips score 7."""
    directions = np.zeros((3, len(constants), deciding.DIRECTION))
    directions[..., deciding.CONSTANT] = constants
    compensation = replace(
        CameraCompensation.neutral(),
        precisions=np.zeros((3, feature.STATISTICS, feature.STATISTICS)),
        costs=1.0 * (np.arange(3) != level),
        scoring=directions,
        accusing=directions,
    )
    return Scorer("", (), np.array([[7.0]]), joint=compensation)


@pytest.mark.parametrize(("level", "looked_again", "score"), [(0, 0, 7), (1, 0, 2), (0, 1, 2)])
def test_the_flips_count_only_in_an_unchanged_picture(level, looked_again, score):
    features = np.zeros((1, feature.FEATURES))
    features[0, feature.LOOKED_AGAIN] = looked_again
    assert joint_scorer(level, 1, 2).decisions(features)["score"] == [score]


def test_statistics_that_are_not_known_give_no_score():
    features = np.zeros((1, feature.FEATURES))
    features[0, feature.FIRST_STATISTIC] = np.nan
    assert np.isnan(joint_scorer(0, 1, 2).decisions(features)["score"][0])
