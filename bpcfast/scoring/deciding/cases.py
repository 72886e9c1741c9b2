"""The table that new models get: five questions in turn. docs/verdicts.md prints it."""

from bpcfast.imaging import input_errors
from bpcfast.reasons import FAKE, GENUINE, UNREADABLE, Finding, Reason
from bpcfast.scoring.deciding.table import Case, Table
from bpcfast.scoring.measuring.measurements import Step

_AS_CALIBRATED = "use the calibration's camera and settings, or calibrate with these too"
_SUSPECT = "If it stays so, treat the print as suspect"
_ADD_RUN = (
    "If you know this print run to be yours, add it to the calibration; if not, it is suspect"
)
_BLURRED = f"too blurred: refocus and hold the camera still. {_SUSPECT}"
_NOISIER = (
    f"noisier than in calibration: give more light, lower the gain, compress less. {_SUSPECT}"
)
_MISALIGNED = "align the crop, or calibrate and verify with --locate"
_CLEAN = "Clean the label, or change the angle of the light"
_DAMAGED = f"damaged by a scratch, dirt or glare. {_CLEAN}"
_TONE = (
    "another tone curve than in calibration, or more or less ink: use the calibration's camera and "
    f"settings. {_ADD_RUN}"
)
_COPY = "it has errors all over, which neither the camera nor ink or paper can explain"
_PASSES = (
    "score <= threshold", "noise <= most_noise", "copy_evidence <= 3.5",
    "left_out <= validated_damage",
)  # fmt: skip


def _genuine(name: str, *when: str) -> Case:
    return Case(name, when, Finding(GENUINE, Reason.NONE, ""), Step.NONE)


def _fake(name: str, code: Reason, reason: str, *when: str, first: Step = Step.SIZE_CHECK) -> Case:
    return Case(name, when, Finding(FAKE, code, reason), first)


def _unreadable(
    name: str, code: Reason, reason: str, *when: str, first: Step = Step.INPUT_CHECK
) -> Case:
    return Case(name, when, Finding(UNREADABLE, code, reason), first)


def _look_again(name: str, *when: str) -> Case:
    return _unreadable(
        name, Reason.DAMAGED, _DAMAGED, *when, "looked_again = 0", first=Step.SECOND_LOOK
    )


_USABLE = (
    _fake("digital", Reason.DIGITAL, "this is the digital template, not a print", "perfect = 1"),
    _unreadable("flat", Reason.FLAT,
        "too flat: almost no contrast. Check that the pattern is in view, and the light",
        "contrast < least_contrast"),
    _unreadable("few levels", Reason.FLAT,
        "too flat: only a few grey levels. Raise the exposure, and save the picture as grey",
        "grey_levels < least_grey_levels"),
    _look_again("blotted", "patchiness > 0.7"),
    _unreadable("overexposed", Reason.CLIPPED,
        "clipped: too many pixels are pure white. Lower the exposure, or avoid glare",
        "pure_white > most_pure_white"),
    _unreadable("underexposed", Reason.CLIPPED,
        "clipped: too many pixels are pure black. Raise the exposure",
        "pure_black > most_pure_black"),
    _unreadable("mosaic", Reason.MOSAIC, input_errors.RAW_MOSAIC, "mosaic > 1"),
    _unreadable("not cropped", Reason.WRONG_SIZE,
        "wrong size: the capture had to be resized, and then does not match. Crop it to the "
        "pattern, or calibrate and verify whole frames with --locate",
        "resized = 1", "match < least_match"),
    _unreadable("blurred", Reason.BLURRED, _BLURRED, "sharpness < least_sharpness"),
    _unreadable("inverted", Reason.INVERTED,
        "inverted: the template's polarity is the opposite of the capture's. Invert one of them",
        "match < inverted_match"),
    _unreadable("shifted", Reason.MISALIGNED, f"shifted by about a symbol: {_MISALIGNED}",
        "shift > most_shift"),
    _unreadable("out of focus", Reason.BLURRED, _BLURRED,
        "haze > most_haze", "match > clear_match", "left_out = 0"),
    _look_again("patchy", "patchiness > usual_patchiness", "joint_score > 2"),
    _look_again("marked", "patchiness > slight_patchiness", "compensation_level > 2"),
    _look_again("specked", "copy_evidence > 7", "noise <= raised_noise"),
    # A press may streak every print, and a second look takes streaks for scratches.
    _look_again("banded", "banding > usual_banding", "joint_score > 3"),
    _look_again("shadowed", "banding > usual_banding", "compensation_level > 1"),
)  # fmt: skip
_OF_THIS_TEMPLATE = (
    _fake("no likeness", Reason.NO_MATCH,
        "does not match its template: a poor copy, or another item",
        "match < chance_match", "best_quarter <= sound_quarter", "left_out = 0",
        first=Step.INPUT_CHECK),
    _unreadable("too good", Reason.TOO_GOOD,
        "matches its template far better than any original: a digital picture or another press",
        "best_quarter > most_quarter"),
)  # fmt: skip
_WHOLE = (
    _unreadable("too damaged", Reason.DAMAGED,
        f"too damaged: over 25 % is scratched, covered or in glare. {_CLEAN}", "left_out > 0.25"),
    _unreadable("unevenly lit", Reason.DAMAGED,
        "too unevenly lit: remove the shadow, or use a lamp that does not flicker",
        "banding > 0.35", "match > clear_match", "looked_again = 1"),
    _unreadable("partly covered", Reason.DAMAGED,
        f"a part does not match its template: it is covered or replaced. {_SUSPECT}",
        "worst_quarter < least_quarter", "best_quarter > sound_quarter", "left_out = 0"),
)  # fmt: skip
# Only a fair picture can accuse a print. More wrong symbols only lead further up among these.
_FAIR = "sharpness <= most_sharpness", "misalignment <= most_misalignment"
_A_COPY = (
    _fake("poor match", Reason.COPY, "does not match its template well: a poor copy",
        "noise > high_noise", "match < least_match", "left_out = 0", *_FAIR,
        first=Step.INPUT_CHECK),
    _fake("crude copy", Reason.COPY, _COPY, "noise > gross_noise", *_FAIR),
    _fake("coarse copy", Reason.COPY, _COPY, "copy_evidence > 2.5", "noise > high_noise", *_FAIR),
    _fake("copy", Reason.COPY, _COPY, "copy_evidence > 3.5", "noise > raised_noise", *_FAIR),
)  # fmt: skip
# If it is none, it is in doubt. The reason then names what differs the most from the calibration.
_AN_ORIGINAL = (
    _genuine("original", *_PASSES, "compensation_level <= validated_range", "left_out <= 0.025",
        "match >= least_match", "worst_quarter >= least_quarter"),
    # More damage than that can spoil the binarization, and with it the match.
    _genuine("damaged original", *_PASSES, "compensation_level <= damaged_range",
        "left_out > 0.025"),
    _unreadable("drowned in noise", Reason.NOISIER, _NOISIER, "sharpness > most_sharpness"),
    _unreadable("warped", Reason.MISALIGNED, f"stretched, bent or turned a little: {_MISALIGNED}",
        "misalignment > most_misalignment"),
    _unreadable("damaged", Reason.DAMAGED, _DAMAGED, "left_out > 0"),
    _unreadable("softer", Reason.BLURRED,
        f"softer than in calibration: refocus and hold the camera still. {_SUSPECT}",
        "change = softer", first=Step.SIZE_CHECK),
    _unreadable("sharper", Reason.SHARPER, f"sharper than in calibration: {_AS_CALIBRATED}",
        "change = sharper"),
    _unreadable("noisier", Reason.NOISIER, _NOISIER, "change = noisier"),
    _unreadable("cleaner", Reason.CLEANER,
        f"cleaner than in calibration, which can flatter a copy: {_AS_CALIBRATED}",
        "change = cleaner", first=Step.SIZE_CHECK),
    _unreadable("rougher", Reason.ROUGHER_PAPER,
        f"grainier than the calibration's prints: rougher paper, other ink, or a copy. {_ADD_RUN}",
        "change = rougher", first=Step.SIZE_CHECK),
    _unreadable("smoother", Reason.TOO_GOOD,
        f"finer than the calibration's prints: smoother paper, or another press. {_ADD_RUN}",
        "change = smoother", first=Step.SIZE_CHECK),
    _unreadable("another tone", Reason.TONE, _TONE, "change >= lighter",  # or darker
        first=Step.EXPOSURE_CHECK),
    _unreadable("in doubt", Reason.IN_DOUBT,
        "in doubt: it is unlike the calibration's originals, but the camera, the paper or the ink "
        f"could be the cause. Take another picture. {_SUSPECT}", first=Step.SIZE_CHECK),
)  # fmt: skip

TABLE = Table(
    {
        "Is it a usable picture?": _USABLE,
        "Is it of this template?": _OF_THIS_TEMPLATE,
        "Is it whole?": _WHOLE,
        "Is it a copy?": _A_COPY,
        "Is it an original?": _AN_ORIGINAL,
    }
)
