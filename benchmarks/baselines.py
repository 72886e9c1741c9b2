"""What a competent user would write with NumPy and OpenCV. The tests check bpcfast against it."""

from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bpcfast.kernels import scores
from bpcfast.kernels.quality import RESIDUAL


def codes(template):
    """Nine shifted slices."""
    height, width = template.shape
    code = np.zeros((height - 2, width - 2), np.uint16)
    for y in range(3):
        for x in range(3):
            code <<= 1
            code |= template[y : y + height - 2, x : x + width - 2]
    return code


def codes_by_rows(template):
    """The same codes from three-bit rows, in a third of the passes."""
    rows = (template[:, :-2] * 4 + template[:, 1:-1] * 2 + template[:, 2:]).astype(np.uint16)
    return rows[:-2] << 6 | rows[1:-1] << 3 | rows[2:]


def count(template, bits, doubled):
    """One `bincount` of 2 x code + flip. `doubled` is 2 x code."""
    both = np.bincount((doubled + (template ^ bits)[1:-1, 1:-1]).ravel(), minlength=1024)
    return both[1::2], both[1::2] + both[::2]


def binarize(capture, scale):
    white = cv2.threshold(capture, 0, 1, cv2.THRESH_BINARY | cv2.THRESH_OTSU)[1]
    if scale == 1:
        return white
    votes = cv2.boxFilter(white, -1, (scale, scale), anchor=(0, 0), normalize=False)
    return (votes[::scale, ::scale] > scale * scale // 2).view(np.uint8)


def llr(model, encode):
    """A function from a template and a capture to the score. It has no guard."""
    a, b = model.rules[1].scorer.terms[0].values.reshape(2, 512)

    def score(template, capture):
        bits = binarize(capture, model.recipe.scale)
        flips, counts = count(template, bits, encode(template) << 1)
        return (a @ flips + b @ counts) / counts.sum()

    return score


def residual(predicted, grey):
    """Batched least squares over tiles of 32x32; the sides less 4 must be multiples of 32."""
    height, width = grey.shape[0] - 4, grey.shape[1] - 4
    terms = np.empty((height // 32, width // 32, 10, 32, 32), np.float32)
    views = [predicted[y : y + height, x : x + width] for y in range(3) for x in range(3)]
    for k, view in enumerate([*views, grey[2:-2, 2:-2]]):
        terms[:, :, k] = view.reshape(height // 32, 32, width // 32, 32).swapaxes(1, 2)
    terms = terms.reshape(-1, 10, 1024)
    terms -= terms.mean(axis=2, keepdims=True)
    gram = (terms @ terms.swapaxes(1, 2)).astype(np.float64)
    taps = np.linalg.solve(gram[:, :9, :9], gram[:, :9, 9:])
    return np.log(np.mean(1 - (taps * gram[:, :9, 9:]).sum(axis=(1, 2)) / gram[:, 9, 9]))


def sharpness(capture):
    def difference(y, x):
        return cv2.norm(
            capture[:-4, :-4], capture[y : y - 4 or None, x : x - 4 or None], cv2.NORM_L1
        )

    return (difference(0, 1) + difference(1, 0)) / (2 * difference(4, 4))


def combined(model, encode):
    """The default score without fakes, at one pixel a symbol."""
    scorer, levels = model.rules[1].scorer, model.recipe.levels.astype(np.float32)
    copy, grey, profile, _ = scorer.terms
    assert grey.values[0] == RESIDUAL
    weights, p = copy.values[:-1].reshape(2, 512)
    whitener = profile.values[512:].reshape(50, 50)

    def score(template, capture):
        code = encode(template)
        flips, counts = count(template, binarize(capture, 1), code << 1)
        excess, variance = flips - counts * p, counts * p * (1 - p)
        families = [np.bincount(scores.FAMILY, values) for values in (excess, variance)]
        terms = [
            np.arcsinh(weights @ excess / np.sqrt(weights**2 @ variance) / copy.values[-1]),
            residual(levels.take(code), capture),
            np.log1p(np.sum((families[0] / np.sqrt(1 + families[1]) @ whitener) ** 2)),
            sharpness(capture),
        ]
        return (scorer.mix @ [*terms, 1]).max()

    return score


def table(found, threshold):
    found = np.array(found)
    return pa.table({"verdict": np.where(found <= threshold, "genuine", "fake"), "score": found})


def files_to_parquet(score, threshold, templates, captures, output, threads):
    def one(path):
        template = cv2.imread(str(templates / path.name), cv2.IMREAD_GRAYSCALE) & 1
        return score(template, cv2.imread(str(path), cv2.IMREAD_UNCHANGED))

    paths = sorted(captures.iterdir())
    with ThreadPoolExecutor(threads) as pool:
        result = table(list(pool.map(one, paths)), threshold)
    pq.write_table(result.append_column("capture", [list(map(str, paths))]), output)


def sift(template, frame):
    """The corners by SIFT and RANSAC, or None."""
    drawn = cv2.GaussianBlur(
        cv2.resize(template * 255, None, fx=3, fy=3, interpolation=0), (0, 0), 3
    )
    detector = cv2.SIFT_create()
    (ours, wanted), (theirs, seen) = (detector.detectAndCompute(p, None) for p in (drawn, frame))
    if min(len(ours), len(theirs)) < 8:
        return None
    pairs = cv2.FlannBasedMatcher({"algorithm": 1, "trees": 4}).knnMatch(wanted, seen, k=2)
    good = [a for a, b in pairs if a.distance < 0.8 * b.distance]
    if len(good) < 8:
        return None
    source = np.float32([ours[match.queryIdx].pt for match in good])
    target = np.float32([theirs[match.trainIdx].pt for match in good])
    homography = cv2.findHomography(source, target, cv2.RANSAC, 3.0)[0]
    corners = np.array([[[0, 0], [1, 0], [1, 1], [0, 1]]]) * drawn.shape[::-1] - 0.5
    return None if homography is None else cv2.perspectiveTransform(corners, homography)[0]
