"""A researcher's own templates and forgers."""

import functools
import sys
import warnings
from pathlib import Path

import cv2
import numpy as np
import pytest

import bpcfast
from bpcfast import Forger
from bpcfast.study.simulator import forgers
from tests.conftest import call

RELEASED = Path(__file__).parents[1] / "data/simulated/released.npz"
SPARSE = (np.random.default_rng(5).random((12, 24, 40)) < 0.3).astype(np.uint8)


def same(one, other):
    return all(map(np.array_equal, one, other))


def correlation(templates, pictures):
    size = templates.shape[:0:-1]
    small = [cv2.resize(np.float32(one), size, interpolation=cv2.INTER_AREA) for one in pictures]
    return np.corrcoef(templates.ravel(), np.ravel(small))[0, 1]


def test_released_calls_give_the_arrays_that_they_gave():
    """Another processor may round a rare pixel the other way."""
    with np.load(RELEASED) as stored:
        for name in stored:
            forger, press = name.split()
            made = bpcfast.simulate(2, 16, forger=forger, press=press, runs=2, seed=3)
            off = np.abs(np.array(made, int) - stored[name])
            assert off.max() <= 1 and off.mean() < 0.01, name
        assert len(stored) == 18


def test_one_seed_gives_the_same_originals_whatever_the_forger():
    own = [lambda scans: scans, Forger(lambda scans: scans[:, 2], prints=3, one_by_one=True)]
    lots = [bpcfast.simulate(3, 16, forger=one, seed=2) for one in (*forgers.FAKES, *own)]
    assert all(same(lot[:2], lots[0][:2]) for lot in lots)
    assert len({lot[2].tobytes() for lot in lots}) == len(lots)


def test_given_templates_print_as_the_same_drawn_ones_do():
    drawn = bpcfast.simulate(3, 20, seed=1)
    for form in (drawn[0], drawn[0] * 255, drawn[0] > 0, list(drawn[0])):
        assert same(bpcfast.simulate(templates=form, seed=1, forger="photocopy")[:2], drawn[:2])
    templates, originals, _ = bpcfast.simulate(5, templates=drawn[0][0], seed=1)
    assert (templates == drawn[0][0]).all() and len({one.tobytes() for one in originals}) == 5


@pytest.mark.parametrize("name", ["sharpened", "learnt", "network"])
def test_the_built_in_forgers_read_templates_of_any_density_and_shape(name):
    built_in, drawn = forgers.FAKES[name], []

    def spy(scans, practice):
        drawn.extend(built_in.function(scans, practice))
        return drawn

    forger = Forger(spy, scale=built_in.scale, margin=built_in.margin)
    lot = bpcfast.simulate(templates=SPARSE, forger=forger, press="inkjet", scale=2)
    assert lot[1].shape == lot[2].shape == (12, 48, 80)
    assert correlation(SPARSE, lot[2]) > 0.8 * correlation(SPARSE, lot[1]) > 0.2
    read = np.array(drawn)[:, 4:-4, 4:-4] if built_in.margin else np.array(drawn)
    assert np.mean(read != SPARSE) < 0.19  # calling half of them white would misread a fifth


def test_a_forger_gets_scans_several_prints_and_practice():
    given = {}

    def forger(scans, practice):
        given.update(scans=scans, practice=practice(5), more=practice(5)[0])
        return scans[:, 0]

    bpcfast.simulate(templates=SPARSE, forger=Forger(forger, scale=3, prints=2))
    scans, (templates, practised) = given["scans"], given["practice"]
    assert scans.shape == (12, 2, 72, 120) and practised.shape == (5, 2, 72, 120)
    assert min(correlation(SPARSE, scans[:, 1]), correlation(templates, practised[:, 1])) > 0.5
    assert np.std(scans[:, 0] - scans[:, 1]) > 2 * 0.018 * 2**0.5  # far more than the scanner's
    assert templates.mean() == pytest.approx(0.3, abs=0.03)
    assert all(abs(correlation(x, templates)) < 0.05 for x in (SPARSE[:5], given["more"]))


def test_the_true_templates_go_only_to_a_forger_who_asks():
    def forger(scans, stolen=None):
        assert stolen is None
        return scans

    bpcfast.simulate(2, 16, forger=forger)
    thieves = (lambda stolen: stolen), (lambda scans, stolen: stolen), (lambda scans: SPARSE)
    assert len({bpcfast.simulate(templates=SPARSE, forger=f)[2].tobytes() for f in thieves}) == 1


@pytest.mark.parametrize("margin", [False, True])
def test_artwork_that_is_inverted_or_of_another_lot_gets_a_warning(margin):
    for slip in (lambda scans: scans < 0.3, lambda scans: scans[::-1]):
        with pytest.warns(UserWarning, match="no more like the templates than chance"):
            bpcfast.simulate(templates=SPARSE, forger=Forger(slip, margin=margin))
    with warnings.catch_warnings(action="error"):
        bpcfast.simulate(templates=SPARSE, forger=Forger(lambda scans: scans, margin=margin))


@pytest.mark.filterwarnings("ignore:the artwork")
def test_artwork_may_have_any_resolution_type_and_grey():
    def fakes(art):
        return bpcfast.simulate(templates=SPARSE, forger=lambda scans: art)[2]

    plain = fakes(SPARSE)
    for pixels, white in ((2, True), (3, np.uint8(255)), (4, 1.0), (8, np.uint16(65535))):
        art = np.kron(SPARSE, np.ones((pixels, pixels))).astype(type(white)) * white
        assert np.abs(fakes(art).astype(int) - plain).max() <= 1
    greys = [fakes(np.full(SPARSE.shape, level)).mean() for level in (0, 0.8, 0.9, 1)]
    assert min(np.diff(greys)) > 10


def broken(scans, make):
    return make(scans)


@pytest.mark.parametrize("one_by_one", [False, True])
@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda scans: 1 / 0, r"raised ZeroDivisionError at line \d+ of test_own_forgers.py"),
        (lambda scans: scans[0], r"must give artwork of the shape \(\d, 16, 16\)"),
        (lambda scans: scans[:, 1:], "must give artwork"),
        (lambda scans: scans[:, :24, :24], "must give artwork"),
        (lambda scans: scans[:0], "must give artwork"),
        (lambda scans: 0.5, "must give artwork"),
        (lambda scans: None, "must give an array of numbers, but gave NoneType"),
        (lambda scans: [scans[0], scans[0, 1:]], "must give one array"),
        (lambda scans: scans * np.nan, "gave NaN"),
        (lambda scans: scans * 255, "must give values from 0"),
        (lambda scans: np.where(scans > 0.5, 1, -1), "must give values from 0"),
    ],
)
def test_a_faulty_forger_is_named(make, words, one_by_one):
    forger = Forger(functools.partial(broken, make=make), one_by_one=one_by_one)
    with pytest.raises(bpcfast.BpcfastError, match=f"the forger broken {words}"):
        bpcfast.simulate(3, 16, forger=forger)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"templates": SPARSE * 7}, "not binary"),
        ({"templates": SPARSE * 0.5}, "not binary"),
        ({"templates": SPARSE[:0]}, "no templates"),
        ({"templates": SPARSE, "items": 5}, "12 templates for 5 items"),
        ({"templates": SPARSE, "size": 24}, "leave the size out"),
        ({"templates": "folder"}, "takes files"),
        ({"forger": 3}, "must be a function"),
    ],
)
def test_what_cannot_be_simulated_is_refused(options, words):
    with pytest.raises(bpcfast.BpcfastError, match=words):
        bpcfast.simulate(**options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this model", "ignore:.* were not enrolled")
def test_the_true_templates_are_at_chance_for_every_strategy_and_stopped_by_enrolment():
    true = bpcfast.simulate(500, forger="reprint")[0]
    templates, originals, fakes = bpcfast.simulate(500, forger=lambda scans: true, shots=2)
    rows = bpcfast.evaluate(templates, originals[:, 0], fakes[:, 0], train=200).transfer.to_pylist()
    deviation = (2 / 12 / 300) ** 0.5  # of the area, between two samples of 300 alike
    assert len(rows) == 27 and max(abs(row["auc"] - 0.5) for row in rows) < 3 * deviation
    assert all(row["test_error_low"] < 0.5 < row["test_error_high"] for row in rows)

    model = bpcfast.calibrate(templates[:200], originals[:200, 0])
    enrolled = model.enrol(templates[200:], originals[200:, 0])
    again, copies = (
        model.verify(templates[200:], prints[200:, 1], enrolled=enrolled)["verdict"].to_pylist()
        for prints in (originals, fakes)
    )
    assert again.count("genuine") > 0.9 * 300 and "genuine" not in copies


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())  # loading code adds to it
    Path("mine").mkdir()
    for number, template in enumerate(SPARSE[:3], 9):
        cv2.imwrite(f"mine/T{number}.png", 255 * template.repeat(3, 0).repeat(3, 1))
    return tmp_path


def stack_in(folder):
    return np.array([bpcfast.read_image(f"{folder}/T{number}.png") for number in (9, 10, 11)])


def test_another_program_forges_from_the_scans_as_a_function_would(folder):
    assert call("simulate", "first", "-t", "mine", "--scans").returncode == 0
    Path("threshold").mkdir()
    for path in Path("first/scans").iterdir():
        cv2.imwrite(
            f"threshold/{path.stem}.tif", np.uint8(255) * (bpcfast.read_image(path) > 16383)
        )
    assert call("simulate", "second", "-t", "mine", "--artwork", "threshold").returncode == 0
    expected = bpcfast.simulate(
        templates=SPARSE[:3], forger=lambda scans: np.rint(scans * 65535) > 16383
    )
    written = (
        stack_in("second/templates") // 255,
        *map(stack_in, ("first/originals", "second/fakes")),
    )
    assert same(written, expected) and same(stack_in("second/originals"), expected[1])

    Path("threshold/T10.tif").unlink()
    done = call("simulate", "third", "-t", "mine", "--artwork", "threshold")
    assert "no artwork for T10" in done.stderr and not Path("third").exists()
    cv2.imwrite("threshold/T10.png", np.zeros((5, 5), np.uint8))
    assert "T10.png differs" in call("simulate", "x", "-t", "mine", "--artwork", "threshold").stderr


def test_the_command_takes_a_function_several_prints_and_frames(folder):
    Path("plain_copier.py").write_text("def copier(scans):\n    return scans > 0.25\n")
    both = "--forger", "plain_copier.py:copier", "--forger", "sharpened"
    assert not call("simulate", "lot", "-t", "mine", *both, "--scans", "--prints", 2).returncode
    expected = bpcfast.simulate(templates=SPARSE[:3], forger=lambda scans: scans > 0.25)[2]
    assert same(stack_in("lot/fakes-copier"), expected) and Path("lot/fakes-sharpened").is_dir()
    assert not same(stack_in("lot/scans/print1"), stack_in("lot/scans/print2"))

    assert not call("simulate", "frames", "-t", "mine", "--frames", "400x300").returncode
    corners = np.loadtxt("frames/corners.csv", delimiter=",", skiprows=1, usecols=range(1, 9))
    top, side = np.linalg.norm(np.diff(corners[0].reshape(4, 2)[:3], axis=0), axis=1)
    assert side / top == pytest.approx(24 / 40, rel=0.15)


@pytest.mark.parametrize(
    ("reference", "words"),
    [
        ("absent.py:f", "loading absent.py:f raised FileNotFoundError"),
        ("unfinished.py:f", "raised SyntaxError"),
        ("json.py:f", "rename the file"),
        ("empty_file.py:f", "raised AttributeError"),
        ("json:loads", "write it as FILE.py:NAME"),
    ],
)
def test_code_that_cannot_be_loaded_is_named(folder, reference, words):
    Path("unfinished.py").write_text("def f(")
    Path("empty_file.py").touch()
    Path("json.py").write_text("f = 1")
    done = call("simulate", "lot", "--forger", reference)
    assert done.returncode == 2 and words in done.stderr
