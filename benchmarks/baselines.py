"""What a competent user would write with NumPy and OpenCV. The tests check bpcfast against it."""

from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq


def codes(template):
    """From three-bit rows, which is the fastest way that we know."""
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


def llr(model):
    """A function from a template and a capture to the score. It has no guard."""
    a, b = model.parameters.rules[1].scorer.terms[0].values.reshape(2, 512)

    def score(template, capture):
        bits = binarize(capture, model.parameters.preprocessing.scale)
        flips, counts = count(template, bits, codes(template) << 1)
        return (a @ flips + b @ counts) / counts.sum()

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


def at_a_known_pose(template, frame, corners, scale):
    """It is told the true corners, and only resamples, binarizes and counts."""
    height, width = np.multiply(template.shape, scale).tolist()
    upright = np.float32([[0, 0], [width, 0], [width, height], [0, height]]) - 0.5
    matrix = cv2.getPerspectiveTransform(upright, np.float32(corners))
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    picture = cv2.warpPerspective(frame, matrix, (width, height), flags=flags)
    return count(template, binarize(picture, scale), codes(template) << 1)
