from collections import Counter

import numpy as np
import pytest

import bpcfast
from bpcfast import BpcfastError
from bpcfast.calibration.calibrating import calibrate_sources
from bpcfast.calibration.certifying import ceilings
from bpcfast.calibration.codebook import estimate
from bpcfast.calibration.items import Items
from bpcfast.calibration.options import CalibrationOptions
from bpcfast.calibration.splitting import Quota, split
from bpcfast.imaging.sources import Arrays
from bpcfast.progress import Progress
from bpcfast.read_options import ReadOptions
from tests.conftest import scores, verdicts


@pytest.mark.slow
def test_fifty_originals_alone_give_a_useful_model():
    model = bpcfast.calibrate(*bpcfast.simulate(50, 100)[:2])
    unseen = bpcfast.simulate(40, 100, forger="network", seed=1)
    assert verdicts(model.verify(unseen[0], unseen[1])).count("genuine") >= 37
    assert "genuine" not in verdicts(model.verify(unseen[0], unseen[2]))
    assert model.certificate.false_accept_bound is None
    assert "No false-acceptance rate is claimed" in str(model.certificate)
    assert 0.05 < model.certificate.miss_bound < 0.12


def test_the_threshold_rests_on_other_templates_than_the_codebook(prints):
    template_ids = {"originals": np.repeat(np.arange(40), 3), "fakes": np.arange(20, 50)}
    items = {kind: Items(None, np.arange(len(ids)), ids) for kind, ids in template_ids.items()}
    sides = split(items, {"originals": Quota(60, 30), "fakes": Quota(15, 8)})
    used, held = (
        np.concatenate([some.template_ids for some in side.values()])
        for side in (sides.fitting, sides.held_out)
    )
    assert sides.by_template and not set(used) & set(held)
    model = bpcfast.calibrate(*prints[:2], strategy="pll")
    is_held = np.isin(scores(model, *prints[:2]), model.parameters.rules[1].held_out_scores)
    flips, counts = bpcfast.count_flips(prints[0][~is_held], bpcfast.binarize(prints[1][~is_held]))
    assert np.array_equal(model.p, estimate(flips.sum(axis=0), counts.sum(axis=0)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "svm"}, "svm needs fakes"),
        ({"strategy": "reliable", "order": "da"}, "da needs fakes"),
        ({"strategy": "best"}, "no strategy 'best'"),
        ({"strategy": "pll", "mu": 0.1}, "mu applies to reliable"),
        ({"strategy": "reliable", "mu": 0.0}, "no pattern is within"),
        ({"false_accept_rate": 0.1}, "needs fakes"),
        ({"miss_rate": 0.001}, "needs 3005 originals"),
        ({"miss_rate": 5}, "between 0 and 1"),
    ],
)
def test_impossible_requests_are_explained(prints, options, message):
    with pytest.raises(BpcfastError, match=message):
        bpcfast.calibrate(*prints[:2], **options)


def test_pairs_that_are_not_prints_stop_the_calibration(prints):
    templates, originals, fakes = prints
    for arguments, message in [
        ((templates[::-1], originals), "do not look like prints"),
        ((templates, originals, fakes[::-1]), "fakes do not look like prints"),
        ((1 - templates, originals), "polarity"),
        ((templates, templates * 255), "digital templates"),
        ((originals, originals), "not binary"),
        ((templates[:5], originals[:5]), "at least 8"),
    ]:
        with pytest.raises(BpcfastError, match=message):
            bpcfast.calibrate(*arguments)


@pytest.mark.slow
@pytest.mark.parametrize("every", [30, 10, 4])
def test_bad_originals_are_named_and_do_not_loosen_the_threshold(every):
    templates, originals, fakes = bpcfast.simulate(150, 100, forger="sharpened")
    originals[:3], originals[3::every] = 0, fakes[3::every]
    model = bpcfast.calibrate(templates, originals)
    named = {int(line.split(":")[0].split()[1]) for line in model.skipped}
    assert {0, 1, 2} < named <= {0, 1, 2, *range(3, 150, every)}
    assert "genuine" not in verdicts(model.verify(templates, fakes))


def test_swapped_and_repeated_pictures_draw_a_warning(prints):
    with pytest.warns(UserWarning, match="swapped"):
        bpcfast.calibrate(prints[0], prints[2], prints[1], "llr")
    with pytest.warns(UserWarning, match="copies of one another"):
        bpcfast.calibrate(prints[0][0], [prints[1][0]] * 40)


@pytest.mark.slow
def test_fakes_that_the_guard_stops_still_hold_the_threshold_down(monkeypatch):
    rng = np.random.default_rng(0)
    templates = rng.integers(0, 2, (160, 15, 260), np.uint8)  # too low for grey statistics

    def prints(rates):
        return 255 * (templates ^ (rng.random(templates.shape) < np.reshape(rates, (-1, 1, 1))))

    pictures = templates, prints(np.resize([0.02, 0.13], 160)), prints(0.3)
    capped = bpcfast.calibrate(*pictures, "hamming")
    assert capped.threshold < 0.13 and capped.certificate.miss_bound > 0.4  # half are crude copies
    monkeypatch.setattr(ceilings, "for_copies", lambda *_: np.inf)
    assert 0.13 < bpcfast.calibrate(*pictures, "hamming").threshold < 0.2


@pytest.mark.slow
def test_auto_reads_each_item_once_to_try_it_with_and_without_matching(prints):
    reads = Counter()

    class Counting(Arrays):
        def capture(self, item, shot):
            reads[item] += 1
            return super().capture(item, shot)

    originals, fakes = Arrays(prints[0], prints[1]), Counting(prints[0], prints[2])
    options = CalibrationOptions(reading=ReadOptions(threads=1))
    calibrate_sources(originals, fakes, options, Progress())
    assert reads == Counter(range(len(prints[0])))
