"""Training on one kind of fake and testing on another; paired comparisons; and the suite."""

import csv
import hashlib
import itertools
import os
import tracemalloc
from pathlib import Path

import cv2
import numpy as np
import pytest
from scipy import stats
from sklearn import metrics
from sklearn.linear_model import RidgeClassifier

import bpcfast
from benchmarks import baselines
from bpcfast.study.experiments.experiment import Scores
from bpcfast.study.experiments.paired import compared
from bpcfast.study.simulator.simulation import Scene, render
from bpcfast.study.suite import shops
from tests.conftest import call, run

KINDS = "photocopy", "sharpened"
TRAIN, TEST = np.arange(30), np.arange(30, 80)


@pytest.fixture(scope="module")
def lot():
    return render(Scene(32, forgers=KINDS), range(80))


def evaluated(lot, kinds=KINDS, **options):
    fakes = {kind: lot[kind] for kind in kinds}
    return bpcfast.evaluate(lot["templates"], lot["originals"], fakes, **options)


@pytest.fixture(scope="module")
def evaluation(lot):
    return evaluated(lot, scores={"ridge": RidgeClassifier()}, train=TRAIN, train_on="kind")


def cells(table, *keys):
    return {tuple(row[key] for key in keys): row for row in table.to_pylist()}


def test_each_cell_is_what_a_naive_script_finds_for_it(lot, evaluation):
    def counts(kind, items):
        pairs = zip(lot["templates"][items], bpcfast.binarize(lot[kind][items]), strict=True)
        return np.array(
            [np.hstack(baselines.count(t, b, baselines.codes(t) << 1)) for t, b in pairs]
        )

    def fitted(strategy, shown):
        x, y = np.vstack([counts(k, TRAIN) for k in ("originals", shown)]), np.repeat([0, 1], 30)
        if strategy == "ridge":
            return RidgeClassifier().fit(x, y).decision_function
        return bpcfast.FlipClassifier(strategy).fit(x, y).decision_function

    found = cells(evaluation.transfer, "strategy", "order", "trained_on", "tested_on")
    strategies = [("ridge", None), ("llr", None), ("pll", None), ("svm", "ad"), ("min-error", "ad")]
    for (strategy, order), shown, tested in itertools.product(strategies, KINDS, KINDS):
        score, truth = fitted(strategy, shown), np.repeat([0, 1], 50)
        scores = np.concatenate([score(counts(kind, TEST)) for kind in ("originals", tested)])
        misses, caught, _ = metrics.roc_curve(truth, scores)
        row = found[strategy, order, shown, tested]
        assert row["auc"] == pytest.approx(metrics.roc_auc_score(truth, scores)), row
        assert row["min_error"] == pytest.approx((misses + 1 - caught).min() / 2), row
    assert found["llr", None, *KINDS]["auc"] < found["llr", None, KINDS[1], KINDS[1]]["auc"] - 0.1


@pytest.mark.slow
def test_each_cell_is_an_evaluation_of_its_two_kinds_alone(lot, evaluation):
    """With one kind's fakes on the training side, and the other's on the test side."""
    found = cells(evaluation.transfer, "strategy", "order", "trained_on", "tested_on")
    for shown, tested in itertools.product(KINDS, KINDS):
        spliced = lot | {tested: np.concatenate([lot[shown][TRAIN], lot[tested][TEST]])}
        alone = evaluated(spliced, [tested], scores={"ridge": RidgeClassifier()}, train=TRAIN)
        for row in alone.transfer.to_pylist():
            row["trained_on"] = row["trained_on"] and shown
            assert found[row["strategy"], row["order"], row["trained_on"], tested] == row


def test_scores_without_fakes_stand_beside_the_others(lot, evaluation):
    rows = [row for row in evaluation.transfer.to_pylist() if row["trained_on"] is None]
    assert {row["strategy"] for row in rows} == {
        *("average", "reliable", "hamming", "pll", "modelled-copy", "residual", "profile"),
        *("combined", "pearson", "auto"),
    }
    bits = bpcfast.binarize(np.concatenate([lot["originals"], lot["photocopy"]]))
    wrong = (bits.reshape(2, 80, 32, 32) != lot["templates"])[..., 1:-1, 1:-1].sum(axis=(2, 3))
    rejected = (wrong[:, TEST] > wrong[0, TRAIN].max()).mean(axis=1)
    (row,) = (r for r in rows if (r["strategy"], r["tested_on"]) == ("hamming", "photocopy"))
    assert (row["originals_rejected"], 1 - row["fakes_accepted"]) == pytest.approx(rejected)


def test_one_kind_to_train_on_gives_its_rows_of_the_matrices(lot, evaluation):
    one = evaluated(lot, train=TRAIN, train_on="sharpened")
    assert set(one.table["trained_on"].to_pylist()) == {"sharpened"}
    assert set(one.table["fake"].to_pylist()) == set(KINDS)
    rows, whole = one.transfer.to_pylist(), evaluation.transfer.to_pylist()
    assert len(rows) == 2 * (17 + 10) and all(row in whole for row in rows)
    with pytest.raises(bpcfast.BpcfastError, match="the kinds of fake are photocopy, sharpened"):
        evaluated(lot, train_on="network")


def test_the_matrices_show_the_table(evaluation):
    panels = evaluation.figures()["transfer"].axes
    assert len(panels) == 18 and panels[0].get_title() == "ridge"
    found = cells(evaluation.transfer, "strategy", "trained_on", "tested_on")
    expected = [[100 * found["ridge", a, b]["test_error"] for b in KINDS] for a in KINDS]
    assert panels[0].images[0].get_array()[:2].tolist() == expected
    assert [label.get_text() for label in panels[0].get_yticklabels()] == [*KINDS, "no fakes"]


@pytest.mark.slow
def test_the_command_on_folders_whose_kinds_have_other_templates(lot, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parts = {"templates": range(60), "originals": range(40), KINDS[0]: range(20)}
    for kind, items in (parts | {KINDS[1]: range(10, 60)}).items():
        os.mkdir(kind)
        for item in items:
            cv2.imwrite(f"{kind}/{item}.png", lot[kind][item])
    folders = (
        "-t",
        "templates",
        "--originals",
        "originals",
        "--fakes",
        KINDS[0],
        "--fakes",
        KINDS[1],
    )
    done = run("evaluate", *folders, "--train-on", KINDS[0], "--compare", "llr", "auto")
    assert done.returncode == 0 and "from photocopy to sharpened" in done.stderr, done.stderr
    assert "The AUC of llr, less that of auto" in done.stderr and "both sides" not in done.stderr
    assert Path("evaluation/transfer.png").exists() and Path("evaluation/transfer.csv").exists()
    assert Path("evaluation/comparison.csv").exists()
    assert "no score 'x'" in call("evaluate", *folders, "--compare", "x", "auto", "-o", "x").stderr
    assert not Path("x").exists() and not Path("evaluation/codebooks-sharpened.csv").exists()
    found = bpcfast.evaluate_files("templates", "originals", list(KINDS), train_on=KINDS[0]).scores
    tested = {
        kind: {int(Path(row["capture"]).stem) for row in found.to_pylist() if row["kind"] == kind}
        for kind in ("originals", *KINDS)
    }
    trained = (set(range(40)) - tested["originals"]) | (set(range(20)) - tested[KINDS[0]])
    assert tested[KINDS[1]] == set(range(10, 60)) - trained


@pytest.mark.parametrize("fault", ["function", "fit", "predict"])
def test_a_score_that_raises_is_named(lot, fault):
    class Estimator:
        def fit(self, x, y):
            assert fault != "fit"

        def predict(self, x):
            raise KeyError("weights")

    score = (lambda templates, captures: {}[1]) if fault == "function" else Estimator()
    small = {kind: array[:10] for kind, array in lot.items()}
    with pytest.raises(bpcfast.BpcfastError, match=r"the score mine raised \w+Error") as raised:
        evaluated(small, KINDS[:1], scores={"mine": score})
    assert isinstance(raised.value.__cause__, KeyError | AssertionError)


def test_the_interval_is_delongs():
    rng = np.random.default_rng(0)
    first, second = (Scores(rng.integers(0, 9, 40), rng.integers(3, 12, 40)) for _ in range(2))
    won = [
        (s.fakes > s.originals[:, None]) + 0.5 * (s.fakes == s.originals[:, None])
        for s in (first, second)
    ]
    variance = sum((won[0] - won[1]).mean(axis).var(ddof=1) / 40 for axis in (0, 1))
    found = compared(first, second, np.zeros(80, int))
    assert found["difference"] == pytest.approx(won[0].mean() - won[1].mean())
    reach = stats.t.ppf(0.975, 79) * variance**0.5
    assert found["high"] - found["difference"] == pytest.approx(reach, rel=0.01)
    assert found["difference"] - found["low"] == pytest.approx(reach, rel=0.01)


@pytest.mark.parametrize(
    ("templates", "prints", "apart"), [(100, 1, 1.0), (30, 1, 1.0), (100, 1, 2.0), (20, 8, 1.0)]
)
def test_equally_good_scores_differ_by_chance_one_time_in_twenty(templates, prints, apart):
    """Both see the same items. Each suits some templates better than the other does."""
    rng, ids, covered = np.random.default_rng(1), np.repeat(np.arange(templates), prints), 0
    for _ in range(1000):
        items = rng.normal([[0], [apart * 1.7]], 1, (2, len(ids)))
        both = (
            items
            + rng.normal(0, 1, (2, 2, templates))[..., ids]
            + rng.normal(0, 1, (2, 2, len(ids)))
        )
        found = compared(Scores(*both[0]), Scores(*both[1]), np.tile(ids, 2))
        covered += found["low"] <= 0 <= found["high"]
    assert 930 <= covered <= 970


def test_a_comparison_names_the_better_score(evaluation):
    found = cells(evaluation.compare("hamming", "auto"), "trained_on", "tested_on")
    areas = cells(evaluation.transfer, "strategy", "trained_on", "tested_on")
    assert len(found) == 6 and found[KINDS[1], KINDS[1]]["better"] == "auto"
    assert all(row["first_auc"] == areas["hamming", *key]["auc"] for key, row in found.items())
    assert evaluation.compare(("svm", "da"), "S4 svm, da")["better"].to_pylist() == [None] * 4
    with pytest.raises(bpcfast.BpcfastError, match="no score 'mine' to compare"):
        evaluation.compare("mine", "auto")


@pytest.fixture
def small_suite(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)  # which is then undone
    monkeypatch.setattr(shops, "SHOPS", {f"shop {number}": Scene(24) for number in range(6)})
    monkeypatch.setattr(shops, "KNOWN", range(16))
    monkeypatch.setattr(shops, "NEW", range(16, 24))


OWN_CODE = """import numpy as np
import own_helper
def noisy(templates, captures): return np.random.random(len(captures))
def shaky(scans): return scans + np.random.normal(0, 0.05, scans.shape)
"""


@pytest.mark.slow
def test_the_suite_can_be_repeated_and_says_that_it_is_simulated(small_suite):
    Path("own_entries.py").write_text(OWN_CODE)
    Path("own_helper.py").touch()
    own = "--score", "own_entries.py:noisy", "--forger", "own_entries.py:shaky"
    done = call("suite", *own, "--shop", "1", "--seed", 4, "-o", "first")
    summary = Path("first/summary.txt").read_text()
    assert done.returncode == 0 and summary in done.stderr
    assert hashlib.sha256(OWN_CODE.encode()).hexdigest() in summary and np.__version__ in summary
    assert "own_helper.py" in summary
    tables = [part.splitlines() for part in summary.split("\n\n")[2:]]
    assert len(tables) == 3 and all(lines[1].startswith("simulated: ") for lines in tables)
    assert all(lines[1].endswith("shaky") for lines in tables)
    assert call(*summary.splitlines()[1].split()[1:], "-o", "again").returncode == 0
    for name in ("errors.csv", "verdicts.csv", "comparisons.csv"):
        text = Path("first", name).read_text()
        assert text == Path("again", name).read_text()
        rows = list(csv.DictReader(text.splitlines()))
        assert {(r["data"], r["shop"], r["seed"]) for r in rows} == {("simulated", "shop 1", "4")}
    assert "no shop has 'x'" in call("suite", "--shop", "x").stderr


@pytest.mark.slow
def test_the_suite_keeps_only_the_rows_of_a_shop_and_shows_its_progress(small_suite):
    def peak(number):
        tracemalloc.start()
        shares = []
        shops.run_suite(list(shops.SHOPS)[:number], shops.Entries({}, {}), shares.append)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert sum(shares) == pytest.approx(1) and max(shares) < 0.2
        return most

    peak(1)  # for the imports
    assert peak(3) < 1.2 * peak(1)
