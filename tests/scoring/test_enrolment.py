import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import bpcfast
from benchmarks.accuracy import enrolment
from bpcfast.imaging.sources import Arrays
from bpcfast.kernels import measure
from bpcfast.kernels.grain import signing
from bpcfast.kernels.grain.sampling import MOST_SAMPLES, PROBE, move_to_front
from bpcfast.read_options import ReadOptions
from bpcfast.scoring.enrolment import comparing, signature
from bpcfast.scoring.enrolment.enroller import Enroller, warm_up
from bpcfast.scoring.enrolment.grains import Grains
from bpcfast.scoring.judging import judge
from bpcfast.scoring.measuring.regions import Grid, bands_of
from bpcfast.scoring.measuring.second_look import fit_picture, symbol_greys
from bpcfast.study.simulator import physics
from bpcfast.study.simulator.simulation import Scene, render
from tests.conftest import grains_of
from tests.kernels.naive import signs
from tests.release.test_stored_data import PINNED

LINE = physics.Camera(blur=0.55, focus=0.03, scale=2, noise=0.025)
GRID = Grid.of((64, 64))


def codes(model, templates, captures, enrolled):
    return np.array(model.verify(templates, captures, enrolled=enrolled)["reason_code"].to_pylist())


def sampled(model, templates, captures):
    return grains_of(model, templates, captures, only_genuine=False).shots


class Run:
    """Prints of one press, each pictured twice, with a reprint of each and a model of them."""

    def __init__(
        self, defect=lambda art, item: art, one_template=True, press=None, camera=LINE, items=64
    ):
        rng, press = np.random.default_rng(0), press or physics.Press()
        self.templates = rng.integers(0, 2, (1 if one_template else items, 64, 64), np.uint8)
        arts = [
            defect(physics.artwork(self.templates[k % len(self.templates)]), k)
            for k in range(items)
        ]
        prints, others = ([physics.print_sheet(art, press, rng) for art in arts] for _ in "12")
        self.first, self.second, self.reprints = (
            np.array([physics.photograph(sheet, camera, rng) for sheet in sheets])
            for sheets in (prints, prints, others)
        )
        self.model, reports = bpcfast.calibrate(self.templates, self.first), []
        with warnings.catch_warnings(record=True, action="always") as caught:
            self.signatures = self.model.enrol(self.templates, self.first, report=reports.append)
        self.evidence, self.said = reports[0], " ".join(str(one.message) for one in caught)

    def share(self, captures, code, model=None):
        return np.mean(
            codes(model or self.model, self.templates, captures, self.signatures) == code
        )


@pytest.fixture(scope="module")
def run():
    return Run()


def test_every_size_has_a_grid_within_the_rows_that_any_model_measures():
    rng = np.random.default_rng(0)
    for shape in [
        (16, 16),
        (68, 68),
        (69, 69),
        (228, 228),
        (20, 2000),
        *map(tuple, rng.integers(16, 700, (60, 2)).tolist()),
    ]:
        grid = Grid.of(shape)
        assert len(set(grid.rows)) * grid.padded_columns <= MOST_SAMPLES and len(
            set(grid.rows)
        ) == len(grid.rows)
        assert (
            grid.first_column >= 2
            and grid.first_column + grid.step * (grid.columns - 1) < shape[1] - 2
        )
        for scale in (1, 2, 3, 8):
            assert (
                len(grid.runs(bands_of(shape, scale), shape[1])) * 16
                == len(grid.rows) * grid.padded_columns
            )


def test_a_template_of_another_size_gets_bands_that_lie_within_it(model):
    preprocessing = model.parameters.preprocessing.to_compare
    for shape in ((3, 500), (20, 20), (300, 300)):
        settings, extras, _ = preprocessing.settings_for(shape)
        assert measure.Settings(*settings).bands.max(initial=0) <= shape[0]
        assert not len(measure.Extras(*extras).grain_runs)
        template = np.random.default_rng(0).integers(0, 2, shape)
        assert codes(model, template, 200 * template + 9, np.zeros(512, np.uint8)) == ["wrong_size"]


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(40, 40), (64, 64), (50, 101), (228, 228)])
def test_the_samples_are_the_low_band_of_the_residual(shape):
    rng, grid = np.random.default_rng(0), Grid.of(shape)
    templates = rng.integers(0, 2, (10, *shape), np.uint8)
    sheets = (physics.print_sheet(physics.artwork(t), physics.Press(), rng) for t in templates)
    captures = np.array([physics.photograph(sheet, physics.Camera(), rng) for sheet in sheets])
    model = bpcfast.calibrate(templates, captures)
    found = grid.as_rows(sampled(model, templates, captures)["samples"])[3, :, : grid.columns]
    residual = fit_picture(
        templates[3], symbol_greys(captures[3], shape), model.parameters.preprocessing.paired_levels
    ).residual
    smooth = ndimage.convolve(residual, np.outer([1, 2, 1], [1, 2, 1]), mode="constant")
    corners = np.zeros((7, 7))
    corners[::6, ::6] = 0.25
    low = (smooth - ndimage.convolve(smooth, corners, mode="constant"))[grid.rows]
    expected = low[:, grid.first_column :: grid.step][:, : grid.columns]
    assert np.corrcoef(found.ravel(), expected.ravel())[0, 1] > 0.98


def test_each_case_begins_at_its_limit():
    rng = np.random.default_rng(0)
    samples, keys = rng.integers(-9, 9, (1, MOST_SAMPLES)), np.uint64([7])

    def case(
        match, expected=0.6, more_noise=0.0, is_whole=True, key=7, spoil=lambda sealed: sealed
    ):
        enrolled = signature.Signatures(signs(samples, GRID), *np.array([[0.4], [expected], [-3]]))
        probe = samples.copy()
        rows = GRID.as_rows(probe)[0, :, : GRID.columns]
        flipped = np.arange(GRID.size).reshape(rows.shape) < round(GRID.size * (1 - match) / 2)
        rows[flipped] = -1 - rows[flipped]
        probes = np.array([(signs(probe, GRID)[0], key, more_noise - 3, is_whole)], PROBE)
        found = comparing.compare(probes, spoil(signature.seal(enrolled, keys)), GRID)
        assert np.isnan(found.matches[0]) or found.matches[0] == pytest.approx(match, abs=1e-3)
        return comparing.CASES[found.cases[0]].name

    assert [case(m) for m in (0.401, 0.398, 0.242, 0.238)] == [
        "the same print",
        *["weak match"] * 2,
        "another print",
    ]
    assert [case(0, expected) for expected in (0.565, 0.555)] == ["another print", "weak match"]
    assert [case(0, more_noise=more) for more in (-1, 0.09, 0.11)] == [
        *["another print"] * 2,
        "weak match",
    ]
    assert case(0, is_whole=False) == "weak match" and case(1, key=8) == "bad signature"
    assert case(1, spoil=np.zeros_like) == "not enrolled"
    for byte in range(16):  # a lower threshold, say
        assert (
            case(1, spoil=lambda sealed, k=byte: sealed ^ np.uint8(4 * (np.arange(512) == k)))
            == "bad signature"
        )


def test_a_reprint_passes_only_without_enrolment(run):
    assert np.mean(codes(run.model, run.templates, run.reprints, None) == "") > 0.9
    assert run.share(run.second, "") > 0.9 and run.share(run.reprints, "") == 0
    assert run.share(run.reprints, "other_print") > 0.9 and "grain" not in run.said
    assert (run.evidence.matching_pairs, run.evidence.pairs_of_one_template) == (
        0,
        run.evidence.pairs,
    )
    assert run.evidence.bound == pytest.approx(1 - 0.05 ** (1 / run.evidence.pairs))
    assert run.signatures.shape == (64, 512) and run.signatures.dtype == np.uint8


@pytest.mark.filterwarnings("ignore")
def test_each_signature_stays_with_its_item_across_batches_and_gaps(run, monkeypatch):
    monkeypatch.setattr("bpcfast.scoring.model.BATCH", 32)
    captures, is_blank = run.first.copy(), np.isin(np.arange(64), [*range(3, 25), 40, 63])
    captures[is_blank] = 0
    found = codes(run.model, run.templates, run.second, run.model.enrol(run.templates, captures))
    assert set(found[is_blank]) <= {
        "not_enrolled",
        *codes(run.model, run.templates, run.second, None),
    } - {""}
    assert np.mean(found[~is_blank] == "") > 0.9 and "other_print" not in found


@pytest.mark.slow
def test_a_signature_never_overrules_the_template(run, model, unseen):
    templates, originals, fakes = (array[:20] for array in unseen)
    with pytest.warns(UserWarning, match="not genuine"):
        signatures = model.enrol(templates, [fakes[0], None, *originals[2:]])
    assert not signatures[:2].any()
    assert list(codes(model, templates, originals, signatures)[:3]) == ["not_enrolled"] * 2 + [""]
    # It has all the grain of the enrolled print, but a third of it is of another template.
    spoilt = originals[2].copy()
    spoilt[:, :22] = originals[3][:, :22]
    row = model.verify(templates[2], spoilt, enrolled=signatures[2]).to_pylist()[0]
    assert row["grain_match"] > row["grain_threshold"] and row["verdict"] != "genuine"
    assert set(codes(model, templates, originals, np.roll(signatures, 2, axis=0))[4:]) == {
        "bad_signature"
    }
    result, figure = bpcfast.explain(
        run.model, run.templates[0], run.reprints[0], enrolled=run.signatures[0]
    )
    row = run.model.verify(run.templates, run.reprints[0], enrolled=run.signatures[0]).to_pylist()[
        0
    ]
    assert (result.verdict, result.grain_match, result.reason_code) == (
        "fake",
        row["grain_match"],
        "other_print",
    )
    assert '"another print"' in figure.get_supxlabel()
    for wrong in (signatures[:3], signatures.astype(int), [b"x"] * 20):
        with pytest.raises(bpcfast.BpcfastError, match=r"shape \(20, 512\)"):
            model.verify(templates, originals, enrolled=wrong)
    with pytest.raises(bpcfast.BpcfastError, match="Calibrate again"):
        bpcfast.load_model(PINNED / "models/default.json").enrol(templates, originals)


def test_prints_that_were_signed_among_too_few_are_told_of(run):
    shots, enroller = sampled(run.model, run.templates, run.first), Enroller(GRID)
    for some in (range(15), range(15, 16), range(16, 64)):
        enroller.sign(Grains(shots[some], np.ones(len(some), int)), some)
    assert enroller.evidence.prints == 64
    assert "15 print(s) are too few" in enroller.evidence.weaknesses()[0]


def test_after_the_warm_up_no_print_waits_for_a_kernel(run):
    """Each has one variant, but for the digests of counts and of bits."""
    warm_up(GRID)
    run.model.verify(run.templates, run.second[:1], enrolled=run.signatures[:1])
    kernels = [
        signing.count_differences,
        signing.fewest_differences,
        signing.mix,
        signing.weigh,
    ]
    kernels += [signing.add_levels, signing.clean, move_to_front]
    assert [len(kernel.signatures) for kernel in kernels] == [1, 1, 1, 2, 1, 1, 1]


def texture(seed, shape):
    noise = physics.blur(np.random.default_rng(seed).standard_normal(shape, np.float32), 2)
    return noise / noise.std()


DEFECTS = {
    "a plate": (lambda art, k: art + 0.1 * texture(0, art.shape), True),
    "a plate with four places": (lambda art, k: art + 0.1 * texture(k % 4, art.shape), True),
    "a drum under many templates": (lambda art, k: art + 0.1 * texture(0, art.shape), False),
    "nozzles that differ from place to place": (
        lambda art, k: 1 - (1 - art) * (1 + 0.18 * texture(k, (1, art.shape[1]))),
        False,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DEFECTS)
def test_what_prints_share_is_no_match(name):
    run = Run(*DEFECTS[name], items=96)
    first, others = (
        sampled(run.model, run.templates, c)["signs"] for c in (run.first, run.reprints)
    )
    assert np.median(signature.matches(first, others, GRID)) > 0.25  # as they are, they would pass
    assert run.share(run.reprints, "") == 0 and run.share(run.second, "") > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    "camera",
    [
        replace(LINE, noise=0.1),
        physics.Camera(),
        replace(LINE, noise=0.004),
        physics.Camera(denoising=2),
    ],
)
def test_too_little_grain_is_said_and_gets_no_original_called_fake(camera):
    run = Run(one_template=False, press=physics.Press(grain=0.01), camera=camera)
    assert "too weak for this camera" in run.said
    assert run.share(run.second, "other_print") == run.share(run.reprints, "") == 0


@pytest.mark.slow
def test_second_shots_show_whether_it_is_grain():
    for grain, is_weak in ((0.21, False), (0.02, True)):
        scene = Scene(64, 2, ("reprint",), press=physics.Press(grain=grain))
        templates, *kinds = render(scene, range(40)).values()
        # Smoothed noise, which single shots cannot tell from grain.
        rng = np.random.default_rng(0)
        originals, reprints = (
            np.uint8(
                np.clip(
                    k + ndimage.gaussian_filter(rng.normal(0, 14, k.shape), (0, 0, 1, 1)), 0, 255
                )
            )
            for k in kinds
        )
        model, reports = bpcfast.calibrate(templates, originals), []
        with warnings.catch_warnings(action="ignore"):
            signatures = model.enrol(templates, originals, report=reports.append)
        assert (reports[0].weak > 30, reports[0].unconfirmed) == (is_weak, 0)
        assert "" not in codes(model, templates, reprints, signatures)
        assert "other_print" not in codes(model, templates, originals[:, 1], signatures)


@pytest.mark.slow
def test_no_reprint_hides_among_the_shots_of_an_item():
    templates, originals, reprints = bpcfast.simulate(40, 100, shots=3, forger="reprint")
    model, mixed = (
        bpcfast.calibrate(templates, originals),
        np.stack([originals[:, 1], reprints[:, 1]], 1),
    )
    with warnings.catch_warnings(action="ignore"):
        signatures = model.enrol(templates, originals[:, 0])
        assert model.enrol(templates, originals[:, :2]).any(axis=1).mean() > 0.9
    for captures, expected in (
        (originals[:, 1:], ""),
        (mixed, "weak_match"),
        (reprints[:, 1:], "other_print"),
    ):
        found = codes(model, templates, captures, signatures)
        assert np.mean(found == expected) > 0.8 and ("" not in found or not expected)
    with pytest.warns() as caught:
        assert not model.enrol(templates, mixed).any()
    assert any("do not match the first" in str(warning.message) for warning in caught)


@pytest.mark.slow
def test_a_frozen_camera_is_noticed_and_gets_no_print_called_fake(run):
    with pytest.warns() as caught:
        signatures = run.model.enrol(run.templates, run.first[np.minimum(np.arange(64), 30)])
    assert any("33 item(s) have the very picture" in str(one.message) for one in caught)
    found = codes(run.model, run.templates, run.second, signatures)
    assert np.mean(found[:31] == "") > 0.9 and not {"", "other_print"} & set(found[31:])


@pytest.mark.slow
def test_signatures_outlive_their_model_and_their_camera():
    line = Scene(228, 2, ("reprint",), LINE)  # it measures all rows, and a phone only some
    enrolled = render(line, range(16))
    later = render(replace(line, camera=physics.Camera(sharpening=0.6)), range(40))
    with warnings.catch_warnings(action="ignore"):
        first = bpcfast.calibrate(enrolled["templates"], enrolled["originals"][:, 1])
        signatures = first.enrol(enrolled["templates"], enrolled["originals"][:, 0])
    phone = bpcfast.calibrate(later["templates"][16:], later["originals"][16:, 0])
    for kind, matches in (("originals", True), ("reprint", False)):
        table = phone.verify(later["templates"][:16], later[kind][:16, 1], enrolled=signatures)
        found = table["grain_match"].to_numpy() > table["grain_threshold"].to_numpy()
        assert found.tolist() == [matches] * 16


@pytest.mark.slow
def test_no_number_of_signatures_shows_their_template():
    run = Run(items=600)
    symbols = run.templates[0][GRID.rows][:, 2:-2].ravel()

    def best_correlation(stored):
        """Of each symbol with how often its bit is set, and with how often it equals the next."""
        bits = GRID.as_rows(np.unpackbits(stored.view(np.uint8), axis=1, bitorder="little"))[
            ..., : GRID.columns
        ]
        views = bits.mean(axis=0), (bits == np.roll(bits, 1, axis=2)).mean(axis=0)
        return max(abs(np.corrcoef(view.ravel(), symbols)[0, 1]) for view in views)

    chance, stored = GRID.size**-0.5, run.signatures[run.signatures[:, 0] > 0, 16:]
    plain = sampled(run.model, run.templates, run.first)["signs"].copy()
    assert best_correlation(stored) < 3.5 * chance < best_correlation(plain)
    assert max(best_correlation(one[None]) for one in stored[:50]) < 4.5 * chance
    assert (
        abs(np.unpackbits(stored, axis=1).mean(axis=0) - 0.5).max() < 5 * 0.5 / len(stored) ** 0.5
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_real_prints_are_told_from_the_other_print_of_their_template(samples):
    found = enrolment.on_real_prints(samples, locate=False)
    assert (
        found["same"]["genuine"] >= 0.75 * found["same"].total() > 50 and not found["same"]["fake"]
    )
    assert found["other"]["genuine"] <= 0.05 * found["other"].total()


def test_a_reprint_cannot_hide_among_the_shots_of_the_enrolled_print(run):
    preprocessing, rules = run.model.parameters.preprocessing, run.model.parameters.rules
    rules = {2: replace(rules[1], shots=2, threshold=np.inf)}
    own, other = run.second[0], run.reprints[0]
    source = Arrays(run.templates, [[own, own], [own, other], [other, own], [other, other]])
    signatures = run.signatures[[0] * 4]
    verdicts = judge(source, range(4), preprocessing, rules, ReadOptions(), signatures)
    found = [verdicts.finding(item).code for item in range(4)]
    assert found == ["", "weak_match", "weak_match", "other_print"]
