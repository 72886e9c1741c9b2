"""The measured forger: his reading, the forecast and its warning. All prints are simulated."""

import dataclasses
import json
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest
from scipy import special
from threadpoolctl import threadpool_info, threadpool_limits

import bpcfast
from benchmarks.accuracy.forgers import scans_of, with_noise
from benchmarks.served import Served
from bpcfast.calibration import codebook
from bpcfast.calibration.forger import reader
from bpcfast.calibration.forger.scans import fidelity
from bpcfast.scoring.measuring.preprocessing import Aligned
from bpcfast.study.simulator import forgers, physics
from bpcfast.study.simulator.simulation import PRESETS, Scene, render
from bpcfast.study.suite.shops import SHOPS, by_turns
from tests.conftest import run, verdicts

CLEAN = physics.Press(spread=0.25, grain=0.05)


def lot_of(press, items):
    return render(Scene(forgers=("network",), press=press), range(items)).values()


@pytest.fixture(scope="module")
def lot():
    return bpcfast.simulate(120, 100)[:2]


@pytest.fixture(scope="module")
def scans(lot):
    return scans_of(lot[0][:24], physics.Press())


@pytest.fixture(scope="module")
def scanned(lot, scans):
    return bpcfast.calibrate(*lot, scans=scans)


def test_the_reader_errs_as_the_best_one_must_under_white_noise():
    rng = np.random.default_rng(0)
    templates = rng.integers(0, 2, (24, 100, 100), np.uint8)
    pictures = np.uint8(100 + 60 * templates + rng.normal(0, 18, templates.shape))
    found = reader.read(list(map(Aligned, templates, pictures)))
    assert found.misreads == pytest.approx(special.ndtr(-30 / 18), rel=0.08)
    drawn = [(found.whiteness(template, rng) > 0.5) != template for template in templates]
    assert np.mean(drawn) == pytest.approx(found.misreads, rel=0.05)
    assert found.misreading(0.01).misreads == pytest.approx(0.01, rel=0.01)


def test_fidelity_shows_a_press_and_no_lens():
    white = (codebook.CODES[:, None] >> np.arange(9) & 1).astype(float)
    blurred = white @ [1, 2, 1, 2, 4, 2, 1, 2, 1] / 16
    assert fidelity(blurred) == pytest.approx(1)
    spreading, thinning = blurred**3, -((1 - blurred) ** 3)
    assert fidelity(spreading) == pytest.approx(fidelity(thinning))
    assert fidelity(spreading) < 0.5


def test_scans_tell_the_forgers_misreads_and_a_camera_is_allowed_for(lot, scanned):
    read = []

    def spy(scans, practice):
        read.extend(forgers.network(scans, practice))
        return read

    bpcfast.simulate(templates=lot[0][:24], forger=spy, seed=1)
    truth, guessed = np.mean(read != lot[0][:24]), bpcfast.calibrate(*lot).certificate.forger
    assert scanned.certificate.forger.from_scans and not guessed.from_scans
    assert scanned.certificate.forger.misreads == pytest.approx(truth, rel=0.2)
    assert guessed.misreads < 1.5 * truth


def test_a_network_is_caught_where_none_is_forecast_to_pass(scanned):
    templates, originals, fakes = bpcfast.simulate(60, 100, forger="network", seed=1)
    assert scanned.certificate.forger.passes <= 0.05 and not scanned.certificate.weaknesses()
    assert "genuine" not in verdicts(scanned.verify(templates, fakes))
    assert verdicts(scanned.verify(templates, originals)).count("genuine") >= 58


def test_the_model_keeps_the_forecast_and_nothing_of_the_reader(scanned, tmp_path):
    scanned.save(tmp_path / "model.json")
    assert bpcfast.load_model(tmp_path / "model.json").certificate == scanned.certificate
    kept = dataclasses.asdict(scanned.certificate.forger)
    assert all(np.ndim(value) == 0 for value in kept.values())
    assert json.loads((tmp_path / "model.json").read_text())["format_version"] == 4


@pytest.mark.parametrize("share", [0.1, 0.33, 0.5])
def test_a_scrap_of_an_original_in_a_copy_does_not_pass(scanned, share):
    templates, originals, fakes = bpcfast.simulate(40, 100, forger="network", seed=2)
    patched = np.where(np.arange(100) < 100 * share, originals, fakes)
    assert "genuine" not in verdicts(scanned.verify(templates, patched))


@pytest.mark.slow
@pytest.mark.parametrize("with_scans", [False, True])
def test_a_print_that_is_too_clean_draws_the_warning(with_scans):
    templates, originals, fakes = lot_of(CLEAN, 100)
    scans = scans_of(templates[:30], CLEAN) if with_scans else None
    with pytest.warns(UserWarning, match="skilled forger.*fewer dots per symbol"):
        model = bpcfast.calibrate(templates[:70], originals[:70], scans=scans)
    assert verdicts(model.verify(templates[70:], fakes[70:])).count("genuine") > 15
    assert model.certificate.forger.passes > (0.5 if with_scans else 0.05)


def test_a_reader_is_the_same_whatever_the_threads_and_leaves_them_as_they_were():
    templates, originals, _ = bpcfast.simulate(1, 101, scale=2)
    seen = reader.windows(originals[0], (101, 101))

    def read(rows):
        return reader.Reader.trained(seen[:rows], templates[0, :rows]).log_odds(seen)

    with threadpool_limits(1):
        expected = list(map(read, turns := [20, 60, 40, 100, 20, 100]))
    with ThreadPoolExecutor(3) as pool:
        before = threadpool_info()
        assert np.array_equal(list(pool.map(read, turns)), expected)
        assert threadpool_info() == before


@pytest.mark.slow
def test_few_errors_draw_a_warning_that_scans_settle(tmp_path):
    press = physics.Press(spread=0.68, grain=0.11)
    scene = Scene(48, forgers=(), press=press, camera=PRESETS["scanner"])
    templates, originals = render(scene, range(100)).values()
    with pytest.warns(UserWarning, match="may pass a skilled forger.*--scans"):
        bpcfast.calibrate(templates, originals).save(tmp_path / "model.json")
    certificate = bpcfast.load_model(tmp_path / "model.json").certificate
    assert certificate.forger.passes <= 0.05 and "may be more" in str(certificate)
    assert "skilled forger" in certificate.weaknesses()[0]
    settled = bpcfast.calibrate(templates, originals, scans=scans_of(templates, press))
    assert not settled.certificate.weaknesses()


@pytest.mark.slow
@pytest.mark.parametrize("noises", [(1,), (1, 1, 1, 1, 1, 1, 1, 2)])
def test_a_noisy_sensor_hides_no_hedged_copy(noises):
    phone = SHOPS["inkjet, phone, 100"]
    cameras = [with_noise(dataclasses.replace(phone, forgers=()), noise) for noise in noises]
    model = bpcfast.calibrate(*by_turns(cameras, range(300)).values())
    for noise, least_originals in (1, 97), (1.5, 90), (2, 0), (3, 0):
        scene = with_noise(dataclasses.replace(phone, forgers=("hedged",)), noise)
        templates, originals, fakes = render(scene, range(300, 400)).values()
        of_originals = verdicts(model.verify(templates, originals))
        assert of_originals.count("genuine") >= least_originals and "fake" not in of_originals
        assert verdicts(model.verify(templates, fakes)).count("genuine") <= 5


@pytest.mark.slow
def test_a_miss_rate_is_met_and_its_price_is_told():
    templates, originals, _ = bpcfast.simulate(800, 40)
    with pytest.warns(UserWarning, match="forger.*price of the miss rate"):
        model = bpcfast.calibrate(templates, originals, miss_rate=0.008)
    forger = model.certificate.forger
    assert model.certificate.miss_bound <= 0.008 and forger.passes > forger.passes_by_default


@pytest.mark.slow
def test_scans_may_skip_originals_and_need_not_be_cropped(lot, scans, scanned):
    framed = [np.pad(scan, 41, constant_values=230) for scan in scans]
    model = bpcfast.calibrate(*lot, scans=[None, *framed[1:]])
    expected = scanned.certificate.forger.misreads
    assert model.certificate.forger.misreads == pytest.approx(expected, rel=0.3)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda scans: [], "0 scans for 120"),
        (lambda scans: 6 * scans, "144 scans for 120"),
        (lambda scans: scans[3:5], "does not show its template"),
        (lambda scans: [cv2.resize(scan, (100, 100)) for scan in scans], "scan more finely"),
    ],
)
def test_useless_scans_are_refused(lot, scans, spoil, message):
    with pytest.raises(bpcfast.BpcfastError, match=message):
        bpcfast.calibrate(*lot, scans=spoil(scans))


@pytest.mark.slow
def test_scans_that_are_worse_than_the_camera_do_not_count():
    templates, originals, _ = bpcfast.simulate(60, 64, preset="scanner")
    scans = [physics.blur(scan, 5) for scan in scans_of(templates, physics.Press())]
    with pytest.warns(UserWarning, match="scans"):
        assert not bpcfast.calibrate(
            templates, originals, scans=scans
        ).certificate.forger.from_scans


@pytest.mark.slow
def test_every_command_repeats_the_warning(tmp_path):
    templates, originals, _ = lot_of(CLEAN, 50)
    kinds = {"templates": 255 * templates, "originals": originals}
    for kind, pictures in (kinds | {"scans": scans_of(templates[:20], CLEAN)}).items():
        (tmp_path / kind).mkdir()
        for number, picture in enumerate(pictures):
            cv2.imwrite(str(tmp_path / f"{kind}/{number}.png"), picture)
    store, model = ("--templates", tmp_path / "templates"), ("-m", tmp_path / "model.json")
    done = run("calibrate", *store, "--originals", "originals", "--scans", "scans", cwd=tmp_path)
    assert "skilled forger" in done.stderr and "on your scans" in " ".join(done.stderr.split())
    done = run("verify", "originals", *store, *model, "--report", "lot.html", cwd=tmp_path)
    assert "skilled forger" in done.stderr
    assert "skilled forger" in (tmp_path / "lot.html").read_text()
    with Served(*store, *model, cwd=tmp_path) as service:
        assert "skilled forger" in str(service.get("/v1/line").json["warnings"])
    assert "skilled forger" in service.said
