"""Each stage as three pieces of work on the same simulated items: ours, a baseline, the limit."""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np
from PIL import Image

import bpcfast
from benchmarks import baselines
from bpcfast.kernels.threads import map_in_threads
from bpcfast.study.simulator import frames, physics

DISTINCT = 200  # items; they are repeated, at other addresses, until the caches cannot hold them
MANY = 2000  # for arrays, whose time hangs on the few that get a second look


@dataclass
class Workload:
    items: int
    ours: Callable  # of the number of threads
    baseline: Callable  # of the number of threads
    limit: Callable  # only reading the bytes


@functools.cache
def lot(size=228, preset="phone", seed=0, items=DISTINCT):
    return bpcfast.simulate(items if size < 500 else 40, size, preset=preset, seed=seed)


@functools.cache
def model(strategy="llr", size=228, preset="phone"):
    templates, originals, fakes = lot(size, preset)
    return bpcfast.calibrate(
        templates, originals, None if strategy == "combined" else fakes, strategy
    )


def _repeated(array, items):
    return array[np.arange(items) % len(array)]


def _in_shares(work, items, threads):
    shares = np.array_split(np.arange(items), threads)
    return [
        x for share in map_in_threads(lambda s: list(map(work, s)), shares, threads) for x in share
    ]


def _read(*arrays):
    return lambda: [array.reshape(-1).view(np.uint8).max() for array in arrays]


def counting(shared=False, items=2000):
    templates, originals, _ = lot()
    stack, bits = _repeated(templates, items), _repeated(bpcfast.binarize(originals), items)
    one, doubled = templates[0], baselines.codes(templates[0]) << 1
    if shared:
        return Workload(
            items,
            lambda threads: bpcfast.count_flips(one, bits, threads=threads),
            lambda threads: _in_shares(
                lambda k: baselines.count(one, bits[k], doubled), items, threads
            ),
            _read(bits),
        )
    return Workload(
        items,
        lambda threads: bpcfast.count_flips(stack, bits, threads=threads),
        lambda threads: _in_shares(
            lambda k: baselines.count(stack[k], bits[k], baselines.codes(stack[k]) << 1),
            items,
            threads,
        ),
        _read(stack, bits),
    )


def verifying(strategy="llr", size=228, preset="phone", items=2000, kind="originals"):
    """`kind` is "originals" or "fakes"."""
    fitted = model(strategy, size, preset)
    templates, originals, fakes = lot(size, preset, 1, MANY if preset == "phone" else DISTINCT)
    captures = fakes if kind == "fakes" else originals
    templates, captures = _repeated(templates, items), _repeated(captures, items)

    def baseline(threads):
        score = baselines.llr(model("llr", size, preset))  # it only binarizes and counts
        found = _in_shares(lambda k: score(templates[k], captures[k]), items, threads)
        return baselines.table(found, fitted.threshold)

    def ours(threads):
        return fitted.verify(templates, captures, threads=threads)

    return Workload(items, ours, baseline, _read(templates, captures))


def scoring(strategy, items=2000):
    fitted, score = model(strategy), baselines.llr(model())
    templates, captures = (_repeated(some, items) for some in lot(228, "phone", 1, MANY)[:2])
    return Workload(
        items,
        lambda threads: fitted.score(templates, captures, threads=threads),
        lambda threads: _in_shares(lambda k: score(templates[k], captures[k]), items, threads),
        _read(templates, captures),
    )


def write_files(folder, suffix, items):
    """`templates/` and `captures/`, in 8-bit grey. Repeats are hard links."""
    templates, captures, _ = lot(seed=1)
    for name, pictures in (("templates", templates * 255), ("captures", captures)):
        (folder / name).mkdir(parents=True)
        for item in range(items):
            path = folder / name / f"{item:07}.{suffix}"
            if item < DISTINCT:
                Image.fromarray(pictures[item]).save(path)
            else:
                os.link(path.with_name(f"{item % DISTINCT:07}.{suffix}"), path)
    return folder / "templates", folder / "captures"


def files(folder, suffix, items, strategy="llr"):
    templates, captures = write_files(folder / f"{strategy}-{suffix}", suffix, items)
    fitted, output = model(strategy), folder / "results.parquet"
    paths = [str(path) for path in (*templates.iterdir(), *captures.iterdir())]

    def read():
        for path in paths:
            descriptor = os.open(path, os.O_RDONLY)
            os.read(descriptor, 1 << 16)
            os.close(descriptor)

    return Workload(
        items,
        lambda threads: bpcfast.verify_files(
            fitted, captures, templates, output=output, threads=threads
        ),
        lambda threads: baselines.files_to_parquet(
            baselines.llr(model()), fitted.threshold, templates, captures, output, threads
        ),
        read,
    )


def colour_file(folder, name, **options):
    """A simulated frame of 12 megapixels."""
    rng, path = np.random.default_rng(0), folder / name
    grey = physics.expose(frames.clutter((3000, 4000), rng), physics.Camera(noise=0.01), rng)
    Image.fromarray(np.uint8(grey[..., None] * (1, 0.9, 0.8))).save(path, **options)
    return Workload(
        1,
        lambda threads: bpcfast.read_image(path),
        lambda threads: cv2.imread(str(path), cv2.IMREAD_GRAYSCALE),
        path.read_bytes,
    )


STAGES = {
    "`Model.score`, `llr`": lambda folder: scoring("llr"),
    "the same, the paper's rule S2": lambda folder: scoring("reliable"),
    "the same, default model": lambda folder: scoring("combined"),
    "TIFF files to Parquet, default model": lambda folder: files(folder, "tiff", 4000, "combined"),
    "the same with `llr`": lambda folder: files(folder, "tiff", 4000),
    "PNG files to Parquet, `llr`": lambda folder: files(folder, "png", 1000),
    "arrays to verdicts, default model": lambda folder: verifying("combined"),
    "the same, every item a fake": lambda folder: verifying("combined", kind="fakes"),
    "arrays to verdicts, `llr`": lambda folder: verifying(),
    "`llr`, 684x684 at 16 bits": lambda folder: verifying(preset="scanner", items=200),
    "bits to 512 counts": lambda folder: counting(),
    "the same, one template for the lot": lambda folder: counting(shared=True),
    "reading a 12-megapixel colour JPEG": lambda folder: colour_file(folder, "a.jpg", quality=90),
    "the same as a TIFF": lambda folder: colour_file(folder, "a.tif"),
    "the same with LZW": lambda folder: colour_file(folder, "b.tif", compression="tiff_lzw"),
}
