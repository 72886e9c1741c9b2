import cv2
import numpy as np
import pytest

import bpcfast
from bpcfast.calibration.strategies.catalogue import STRATEGIES
from bpcfast.study.simulator import physics
from tests.conftest import verdicts


def impostors(templates, originals):
    rng, others = np.random.default_rng(0), np.roll(originals, 1, axis=0)
    y, x = np.indices(originals.shape[1:])
    halves = {"left": x < 32, "bottom": y >= 32, "diagonal": x > y, "band": abs(y - 31.5) < 16}
    noise = rng.integers(0, 256, originals.shape, np.uint8)
    return {
        "black": 0 * originals,
        "white": 0 * originals + 255,
        "noise": noise,
        "another item": others,
        **{
            f"shifted {s}": np.roll(originals, s, (1, 2)) for s in [(0, 1), (-1, 0), (1, 1), (0, 5)]
        },
        **{f"turned {k}": np.rot90(originals, k, (1, 2)) for k in (1, 2, 3)},
        "mirrored": originals[:, ::-1],
        "inverted": 255 - originals,
        "template": templates * 255,
        "noisy template": templates * 200 + noise // 8,
        "half template": np.where(halves["left"], templates * 130 + 30, originals),
        "half blank": np.where(halves["left"], 0, originals),
        **{f"{name} replaced": np.where(half, others, originals) for name, half in halves.items()},
    }


@pytest.mark.parametrize(
    "strategy",
    [pytest.param(x, marks=() if x in ("auto", "llr") else pytest.mark.slow) for x in STRATEGIES],
)
def test_no_impostor_is_ever_genuine(prints, unseen, strategy):
    model = bpcfast.calibrate(*prints, strategy)
    for name, captures in impostors(*unseen[:2]).items():
        table = model.verify(unseen[0], captures)
        assert "genuine" not in verdicts(table), name
        assert all(table["reason"].to_pylist())


def out_of_focus(template):
    rng = np.random.default_rng(0)
    sheet = physics.print_sheet(physics.artwork(template), physics.Press(), rng)
    return physics.photograph(sheet, physics.Camera(blur=2), rng)


@pytest.mark.parametrize(
    ("spoil", "word"),
    [
        (lambda t, c: cv2.GaussianBlur(c, (0, 0), 3), "refocus"),
        (lambda t, c: out_of_focus(t), "refocus"),
        (lambda t, c: np.minimum(c * 4.0, 255), "Lower the exposure"),
        (lambda t, c: np.maximum(c - 80.0, 0), "Raise the exposure"),
        (lambda t, c: c // 16 + 200, "too flat"),
        (lambda t, c: 255 - c, "polarity"),
        (lambda t, c: np.roll(c, 1, axis=1), "shifted"),
        (lambda t, c: np.where(c > 150, np.nan, c), "not finite"),
        (lambda t, c: c[:40], "wrong size"),
        (lambda t, c: np.pad(c, 30, mode="reflect"), "--locate"),
    ],
)
def test_poor_captures_are_unreadable_with_a_remedy(model, unseen, spoil, word):
    rows = model.verify(unseen[0], list(map(spoil, *unseen[:2]))).to_pylist()
    assert all(row["verdict"] == "unreadable" and word in row["reason"] for row in rows)


def test_a_threshold_does_not_hold_for_another_size(model):
    templates, originals, _ = bpcfast.simulate(2, 80)
    row = model.verify(templates, originals).to_pylist()[0]
    assert row["verdict"] == "unreadable" and "holds for 64x64" in row["reason"]


@pytest.mark.slow
def test_crops_at_a_fractional_scale_are_resampled():
    templates, *captures = bpcfast.simulate(60, 100, scale=4, forger="photocopy")
    model = bpcfast.calibrate(templates[:50], captures[0][:50], captures[1][:50], "hamming")
    for kind, verdict in zip(captures, ("genuine", "fake"), strict=True):
        resized = [cv2.resize(capture, (460, 458)) for capture in kind[50:]]
        unchanged = verdicts(model.verify(templates[50:], kind[50:]))
        assert verdicts(model.verify(templates[50:], resized)) == unchanged
        assert unchanged.count(verdict) >= 9  # 25 held-out originals bound misses only near 14 %


def test_a_score_that_cannot_allow_for_blur_refuses_a_little_of_it(prints, unseen):
    model = bpcfast.calibrate(*prints, "llr")
    blurred = [cv2.GaussianBlur(c, (0, 0), 1.5) for c in unseen[1]]
    rows = model.verify(unseen[0], blurred).to_pylist()
    assert all(row["verdict"] == "unreadable" and "refocus" in row["reason"] for row in rows)
