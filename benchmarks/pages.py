"""Measured tables go straight into the docs, between `<!-- name -->` and `<!-- end -->`."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def table(header, rows):
    return "\n".join(
        f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows]
    )


def table_of(rows):
    """From dictionaries, whose keys are the header."""
    return table(list(rows[0]), [row.values() for row in rows])


def publish(name, text):
    print(f"\n{name}\n{text}", flush=True)
    place = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    for page in DOCS.glob("*.md"):
        if place.search(content := page.read_text()):
            page.write_text(place.sub(lambda _: text + "\n", content, count=1))


def machine():
    processor = platform.processor()
    if os.path.exists("/proc/cpuinfo"):
        about = Path("/proc/cpuinfo").read_text()
        named = re.search(r"model name\s*: (.*)", about)
        processor = (named[1] if named else processor) + " with AVX-512" * ("avx512f" in about)
    libraries = "numba", "numpy", "opencv-python-headless", "pyarrow", "imagecodecs"
    versions = ", ".join(f"{name} {version(name)}" for name in libraries)
    hardware = f"{processor}, {os.cpu_count()} cores, {platform.system()}"
    return f"{hardware}; Python {platform.python_version()}, {versions}."
