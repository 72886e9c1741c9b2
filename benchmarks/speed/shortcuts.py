"""What each hook into Numba and each path of our own in a decoder buys. It must be a tenth."""

import functools
import io
import os
import subprocess
import sys
import tempfile
import time

import imagecodecs
import numpy as np
import pikepdf
from llvmlite import binding
from pikepdf import Name
from PIL import Image

from benchmarks import pages
from benchmarks.speed import workloads
from benchmarks.speed.stages import median_of
from bpcfast.imaging.formats import decode, jpeg, png, raster, tiff
from bpcfast.imaging.formats.pdf import document, streams

# It makes one hook fail, as another Numba might, and prints the seconds per item if asked.
_RUNNER = """
import sys, time, warnings
import numpy as np
from bpcfast.kernels.compiler import hooks
hook, folder, is_timed = sys.argv[1:]
warnings.simplefilter("ignore")
if hook == "options":
    hooks.switched_off.add(hook)
elif hook in ("cache", "linking"):
    sys.modules[f"bpcfast.kernels.compiler.{hook}"] = None
import bpcfast
model, (templates, captures) = bpcfast.load_model(f"{folder}/m.json"), np.load(f"{folder}/lot.npy")
model.verify(templates[:1], captures[:1], threads=1)
times = []
for _ in range(50 * int(is_timed)):
    start = time.perf_counter()
    model.verify(templates, captures, threads=1)
    times.append((time.perf_counter() - start) / len(captures))
print(min(times, default=0))
"""
HOOKS = "", "cache", "linking", "options", "AVX-512"


def _run(hook, folder, cache, is_timed=False):
    """The seconds of the whole process, and those per item."""
    line = [sys.executable, "-c", _RUNNER, hook, folder, str(int(is_timed))]
    start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": f"{folder}/{cache}"}
    if hook == "AVX-512":
        features = binding.get_host_cpu_features().flatten()
        environment["NUMBA_CPU_FEATURES"] = features.replace("+avx512", "-avx512")
    per_item = float(subprocess.run(line, stdout=-1, env=environment, check=True).stdout)
    return time.perf_counter() - start, per_item


def _hooks():
    """The time without each, over the time with all."""
    with tempfile.TemporaryDirectory() as folder:
        workloads.model("combined").save(f"{folder}/m.json")
        np.save(f"{folder}/lot.npy", workloads.lot(seed=1)[:2])
        cold = np.array([_run(hook, folder, f"c{hook}")[0] for hook in HOOKS])
        warm = np.median([[_run(h, folder, f"c{h}")[0] for h in HOOKS] for _ in range(7)], axis=0)
        both = [[_run(h, folder, f"c{h}", True)[1] for h in ("", "AVX-512")] for _ in range(7)]
    yield "AVX-512, and not AVX2", "a 228x228 verdict", np.median([b / a for a, b in both])
    for hook, work, times in (
        ("linking", "the first start", cold),
        ("options", "the first start", cold),
        ("cache", "later starts", warm),
    ):
        yield f"the {hook} hook into Numba", work, times[HOOKS.index(hook)] / times[0]


def _saved(picture, kind, **options):
    Image.fromarray(picture).save(file := io.BytesIO(), kind, **options)
    return file.getvalue()


def _as_pdf(picture):
    pdf, (height, width) = pikepdf.new(), picture.shape
    about = {"Width": width, "Height": height, "BitsPerComponent": 8, "Subtype": Name.Image}
    image = pdf.make_stream(picture.tobytes(), ColorSpace=Name.DeviceGray, **about)
    page = pdf.add_blank_page(page_size=(width / 8, height / 8))
    page.Resources = pikepdf.Dictionary(XObject={"/Scan": image})
    page.Contents = pdf.make_stream(f"{width / 8} 0 0 {height / 8} 0 0 cm /Scan Do".encode())
    pdf.save(file := io.BytesIO())
    return file.getvalue()


def patch(owner, name, plain):
    """It makes work that runs with this in place of the shortcut."""

    def without(work):
        ours = getattr(owner, name)
        setattr(owner, name, plain)
        try:
            work()
        finally:
            setattr(owner, name, ours)

    return lambda work: functools.partial(without, work)


def _decoders():
    """Each against what the library would do alone."""
    crop = workloads.lot(seed=1)[1][0]
    page = np.tile(crop, (10, 8))
    colour = np.dstack([page, page[::-1], page[:, ::-1]])

    def through_qpdf(stream, likely_size=0):
        return stream.read_bytes()

    for name, work, data, plain in (
        ("libdeflate and our unfilter", "a PNG crop", _saved(crop, "PNG"),
            patch(png, "fast_raster", lambda _: None)),
        ("known headers", "a TIFF crop", _saved(crop, "TIFF"),
            patch(tiff._KnownHeader, "read", lambda *_: None)),
        ("libtiff", "a page in LZW", _saved(page, "TIFF", compression="tiff_lzw"),
            patch(tiff, "_stored", lambda page, _: page.asarray(maxworkers=1))),
        ("the luma alone", "a colour JPEG", _saved(colour, "JPEG", quality=90),
            patch(jpeg, "_grey", lambda data, _: raster.flatten(imagecodecs.jpeg8_decode(data)))),
        ("the scan's own pixels", "a PDF page", _as_pdf(page),
            patch(document, "_is_as_stored", lambda *_: False)),
        ("libdeflate", "a PDF page", _as_pdf(page), patch(streams, "content", through_qpdf)),
    ):  # fmt: skip
        ours = functools.partial(decode.decode, data)
        with_it, without = median_of([ours, plain(ours)], 30)
        yield name, work, without / with_it


def gains():
    rows = [(name, work, f"{gain:.2f}") for name, work, gain in (*_decoders(), *_hooks())]
    pages.publish("shortcuts", pages.table(("shortcut", "for", "times as long without it"), rows))
