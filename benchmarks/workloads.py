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

DISTINCT = 200  # items; they are repeated, at other addresses, until the caches cannot hold them


@dataclass
class Workload:
    items: int
    ours: Callable  # of the number of threads
    baseline: Callable  # of the number of threads
    limit: Callable  # only reading the bytes


@functools.cache
def lot(size=228, preset="phone", seed=0):
    return bpcfast.simulate(DISTINCT if size < 500 else 40, size, preset=preset, seed=seed)


@functools.cache
def model(strategy="llr", size=228, preset="phone"):
    templates, originals, fakes = lot(size, preset)
    return bpcfast.calibrate(templates, originals, fakes if strategy == "llr" else None, strategy)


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


def verifying(strategy="llr", size=228, preset="phone", items=2000, fakes=False):
    fitted = model(strategy, size, preset)
    templates, captures = (_repeated(lot(size, preset, seed=1)[k], items) for k in (0, 1 + fakes))

    def baseline(threads):
        score = baselines.llr(model("llr", size, preset))  # it only binarizes and counts
        found = _in_shares(lambda k: score(templates[k], captures[k]), items, threads)
        return baselines.table(found, fitted.threshold)

    def ours(threads):
        return fitted.verify(templates, captures, threads=threads)

    return Workload(items, ours, baseline, _read(templates, captures))


WRITERS = {
    "tiff": lambda path, picture: Image.fromarray(picture).save(path),
    "png": lambda path, picture: Image.fromarray(picture).save(path),
    "opencv.png": lambda path, picture: cv2.imwrite(str(path), picture),
}


def write_files(folder, suffix, items):
    """`templates/` and `captures/`, in 8-bit grey. Repeats are hard links."""
    templates, captures, _ = lot(seed=1)
    for name, pictures in (("templates", templates * 255), ("captures", captures)):
        (folder / name).mkdir(parents=True)
        for item in range(items):
            path = folder / name / f"{item:07}.{suffix}"
            if item < DISTINCT:
                WRITERS[suffix](path, pictures[item])
            else:
                os.link(path.with_name(f"{item % DISTINCT:07}.{suffix}"), path)
    return folder / "templates", folder / "captures"


def files(folder, suffix, items=2000):
    templates, captures = write_files(folder / suffix, suffix, items)
    fitted, output = model(), folder / "results.parquet"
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
            baselines.llr(fitted), fitted.threshold, templates, captures, output, threads
        ),
        read,
    )


STAGES = {
    "bits to 512 counts": lambda folder: counting(),
    "the same, one template for the lot": lambda folder: counting(shared=True),
    "grey arrays to verdicts": lambda folder: verifying(),
    "the same, 684x684 at 16 bits": lambda folder: verifying(preset="scanner", items=200),
    "the same, default model without fakes": lambda folder: verifying("combined", items=2000),
    "the same, every item a fake": lambda folder: verifying("combined", items=200, fakes=True),
    "uncompressed TIFF files to Parquet": lambda folder: files(folder, "tiff"),
    "PNG files (saved by Pillow) to Parquet": lambda folder: files(folder, "png", 1000),
    "PNG files (saved by OpenCV) to Parquet": lambda folder: files(folder, "opencv.png", 1000),
}
