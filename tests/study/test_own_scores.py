import pickle
import re
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import pytest
from PIL import Image
from scipy.stats import pearsonr
from sklearn import metrics
from sklearn.ensemble import IsolationForest
from sklearn.linear_model import RidgeClassifier
from sklearn.mixture import GaussianMixture
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import LocalOutlierFactor

import bpcfast
from bpcfast.calibration.items import FAKES, ORIGINALS, Items
from bpcfast.imaging.sources import Arrays
from bpcfast.study.experiments import sides
from bpcfast.study.experiments.sides import EvaluationOptions, side_of

TRAIN, TEST = np.arange(10, 30), np.arange(40, 160)


def coarse(templates, captures):
    """It has many ties."""
    return np.abs(captures / 255 - templates).mean(axis=(1, 2)).round(2)


def found(evaluation, strategy, **more):
    rows = evaluation.scores.filter(pc.field("strategy") == strategy)
    for name, value in more.items():
        rows = rows.filter(pc.field(name) == value)
    return {name: rows[name].to_numpy() for name in rows.column_names}


@pytest.fixture(scope="module")
def evaluation(prints):
    own = {"<coarse$>": coarse, "ridge": RidgeClassifier(), "bayes": GaussianNB()}
    own["forest"] = IsolationForest(n_estimators=10, random_state=0)
    own["mixture"] = GaussianMixture(covariance_type="diag", random_state=0)
    done = bpcfast.evaluate(*prints, scores=own, train=TRAIN, test=list(TEST))
    assert not hasattr(own["ridge"], "coef_")
    return done


@pytest.mark.slow
def test_every_row_of_the_table_is_what_scikit_learn_makes_of_its_scores(evaluation):
    assert evaluation.table.num_rows == 22
    for row in evaluation.table.to_pylist():
        rows = found(
            evaluation, row["strategy"], **({"order": row["order"]} if row["order"] else {})
        )
        y, scores = rows["is_fake"], rows["score"]
        assert list(rows["item"]) == [*TEST, *TEST] and set(rows["kind"][y]) == {"fakes"}
        misses, caught, _ = metrics.roc_curve(y, scores, drop_intermediate=False)
        expected = {
            "auc": metrics.roc_auc_score(y, scores),
            "min_error": (misses + 1 - caught).min() / 2,
            "test_error": 1 - metrics.balanced_accuracy_score(y, scores > rows["threshold"]),
            "false_accept_at_5": 1 - caught[misses <= 0.05].max(),
            "false_accept_at_1": 1 - caught[misses <= 0.01].max(),
        }
        assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
def test_the_scores_are_those_of_the_function_and_of_estimators_fitted_on_the_training_side(
    evaluation, prints
):
    templates, *kinds = prints

    def stacked(compute, items):
        return np.concatenate([compute(templates[items], kind[items]) for kind in kinds])

    def counts(templates, captures):
        return np.hstack(bpcfast.count_flips(templates, bpcfast.binarize(captures)))

    def correlations(templates, captures):
        return [
            pearsonr(t.ravel() * 1.0, c.ravel() * 1.0)[0]
            for t, c in zip(templates, captures, strict=True)
        ]

    (x, test), y = (stacked(counts, side) for side in (TRAIN, TEST)), np.repeat([0, 1], len(TRAIN))
    for name, expected in {
        "<coarse$>": stacked(coarse, TEST),
        "pearson": -stacked(correlations, TEST),
        "ridge": RidgeClassifier().fit(x, y).decision_function(test),
        "mixture": -GaussianMixture(covariance_type="diag").fit(x[y == 0]).score_samples(test),
        "bayes": GaussianNB().fit(x, y).predict_proba(test)[:, 1],
        "forest": -IsolationForest(n_estimators=10, random_state=0)
        .fit(x[y == 0])
        .decision_function(test),
    }.items():
        assert found(evaluation, name)["score"] == pytest.approx(expected), name
    threshold = found(evaluation, "<coarse$>")["threshold"][0]
    misses, caught, _ = metrics.roc_curve(y, trained := stacked(coarse, TRAIN))
    assert metrics.balanced_accuracy_score(y, trained > threshold) == pytest.approx(
        (1 - misses + caught).max() / 2
    )


def test_figures_are_legible_and_a_notebook_gets_tables(evaluation, model):
    figures = pickle.loads(pickle.dumps(evaluation)).figures()
    for name in ("det", "roc"):
        assert max(len(panel.lines) for panel in figures[name].axes) <= 7
    for name in ("det", "roc", "error-by-k"):
        labels = " ".join(line.get_label() for panel in figures[name].axes for line in panel.lines)
        assert all(
            word in labels for word in ("coarse", "ridge", "bayes", "forest", "S2", "S4", "pearson")
        )
    assert len({line.get_label() for panel in figures["det"].axes for line in panel.lines}) == 22
    assert figures["roc"]._repr_png_().startswith(b"\x89PNG")
    page = evaluation._repr_html_()
    assert page.count("<tr>") == 23 and "&lt;coarse$&gt;" in page
    assert "<td>Originals rejected</td>" in model.certificate._repr_html_() == model._repr_html_()


@pytest.mark.slow
def test_shots_are_averaged_and_each_picture_is_scored_once_as_it_was_given():
    templates, originals, fakes = bpcfast.simulate(16, 32, shots=2)
    originals, fakes = (np.repeat(kind[..., None] / 255, 3, axis=-1) for kind in (originals, fakes))
    originals[3, 0], calls = np.nan, []

    def red(templates, captures):
        calls.append(len(captures))
        return (captures[..., 0] * templates).mean(axis=(1, 2))

    evaluation = bpcfast.evaluate(templates * 255, originals, fakes, scores={"red": red}, repeats=3)
    assert sum(calls) == 2 * 31 and "original 3" in evaluation.notes[0]
    for shots in (1, 2):
        rows = found(evaluation, "red", shots=shots, kind="originals")
        each = [red(templates * 255, originals[:, shot]) for shot in range(shots)]
        assert rows["score"] == pytest.approx(np.mean(each, axis=0)[rows["item"]])
        assert set(rows["repeat"]) == {0, 1, 2} and 3 not in rows["item"]


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_files_with_one_template_under_two_names_stay_on_one_side(tmp_path):
    templates, *kinds = bpcfast.simulate(4, 32, shots=9, scale=2)
    which = [0] * 9 + [1] + [2] * 9 + [3]
    for name, stack in zip(
        ("t", "o", "f"), (255 * templates[:, None].repeat(9, 1), *kinds), strict=True
    ):
        (tmp_path / name).mkdir()
        for item, template in enumerate(which):
            Image.fromarray(stack[template, item % 9]).save(tmp_path / f"{name}/{item}.png")
    shapes = set()

    def spy(templates, captures):
        shapes.add((templates.shape[1:], templates.max(), captures.shape[1:]))
        return captures.mean(axis=(1, 2))

    evaluation = bpcfast.evaluate_files(
        *(tmp_path / name for name in "tof"), scores={"spy": spy}, seed=1
    )
    rows = found(evaluation, "spy", kind="fakes")
    tested = {which[item] for item in rows["item"]}
    assert (
        list(rows["item"]) == [k for k in range(20) if which[k] in tested] and not evaluation.notes
    )
    assert shapes == {((32, 32), 1, (64, 64))} and Path(rows["capture"][0]).stem == str(
        rows["item"][0]
    )
    pickle.dumps(evaluation)


def split(template_ids, seed=0, fakes=None, **given):
    ids = {ORIGINALS: template_ids, FAKES: template_ids[:fakes]}
    items = {
        kind: Items(Arrays, np.arange(len(some)), np.array(some)) for kind, some in ids.items()
    }
    options = EvaluationOptions(**{name: side_of(side, name) for name, side in given.items()})
    made = sides.sides_of(items, options, seed)
    return made, *(
        [some.numbers.tolist() for some in side.values()] for side in (made.fitting, made.held_out)
    )


def test_no_template_is_on_both_sides_of_a_split_that_bpcfast_made():
    rng = np.random.default_rng(0)
    for seed in range(300):
        templates = rng.choice([2, 3, 5, 40])
        ids = rng.permutation(
            np.repeat(range(templates), rng.integers(8 if templates < 9 else 1, 60, templates))
        )
        first = np.flatnonzero(ids == ids[0])[:4] if templates < 9 else np.arange(4)
        given = [
            {},
            {"train": 4},
            {"train": 5, "test": 6},
            {"test": 7},
            {"train": first},
            {"test": first, "train": 4},
        ][seed % 6]
        made, train, test = split(ids, seed, **given)
        assert made.by_template and not set(ids[np.concatenate(train)]) & set(
            ids[np.concatenate(test)]
        ), seed
        assert min(map(len, train + test)) >= 4
    made, train, test = split([0] * 20, train=range(8))
    assert not made.by_template and test == [list(range(8, 20))] * 2


def test_indices_masks_and_what_is_wrong_with_them():
    ids, evens = list(range(20)), [list(range(0, 20, 2))] * 2
    assert (
        split(ids, train=np.arange(20) % 2 == 1)[2]
        == split(ids, train=range(-20, 0, 2))[1]
        == evens
    )
    assert split(ids, fakes=12, test=range(0, 20, 2))[2] == [evens[0], [0, 2, 4, 6, 8, 10]]
    assert not split([0, 1] * 10, train=range(10), test=range(10, 20))[0].by_template
    for given, words in (
        ({"train": range(10), "test": range(9, 20)}, "both"),
        ({"train": range(21)}, "does not fit 20"),
        ({"train": [True] * 5}, "does not fit 20"),
        ({"train": [1, 2, 3, 4, 4]}, "more than once"),
        ({"train": range(17)}, "each need 4"),
        ({"test": 0.5}, "number of items"),
        ({"test": 3}, "4 or more"),
    ):
        with pytest.raises(bpcfast.BpcfastError, match=words):
            split(ids, **given)


@pytest.mark.slow
def test_a_score_that_cannot_be_used_is_named(prints):
    for options, words in (
        ({"scores": {"mine": lambda t, c: c.mean()}}, "mine must give one number for each of 8"),
        ({"scores": {"mine": lambda t, c: [np.nan] * len(c)}}, "mine gave a value that is not"),
        ({"scores": {"mine": RidgeClassifier}}, "instance"),
        ({"scores": {"svm": coarse}}, "is taken"),
        ({"scores": {"mine": LocalOutlierFactor(2)}}, "novelty=True"),
        ({"scores": [coarse]}, "dictionary"),
        ({"train": range(8), "repeats": 2}, "fix the split"),
    ):
        with pytest.raises(bpcfast.BpcfastError, match=re.escape(words)):
            bpcfast.evaluate(*(array[:16] for array in prints), **options)
