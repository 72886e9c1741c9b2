"""Measured tables go straight into the docs, between `<!-- name -->` and `<!-- end -->`."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

from llvmlite.binding import get_host_cpu_name

ROOT = Path(__file__).parents[1]
IMAGES = ROOT / "docs/images"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def table(header, rows):
    return "\n".join(
        f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows]
    )


def table_of(rows):
    """From dictionaries, whose keys are the header."""
    return table(list(rows[0]), [row.values() for row in rows])


def alike_joined(rows):
    """Rows with the same figures become one, which has all their names."""
    joined = {}
    for row in rows:
        (label, name), *figures = row.items()
        joined.setdefault(tuple(figures), []).append(name)
    return [{label: ", ".join(names), **dict(figures)} for figures, names in joined.items()]


def span(cells, form="{:g}"):
    numbers = [float(cell) for cell in cells]
    return " to ".join(dict.fromkeys(form.format(end) for end in (min(numbers), max(numbers))))


def _place(name):
    return re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)


def publish(name, text):
    print(f"\n{name}\n{text}", flush=True)
    for page in PAGES:
        if _place(name).search(content := page.read_text()):
            page.write_text(_place(name).sub(lambda _: text + "\n", content, count=1))


def published(name):
    (found,) = filter(None, (_place(name).search(page.read_text()) for page in PAGES))
    return found[0].rstrip("\n")


def published_rows(name):
    """The cells of each row of a published table, without its header."""
    lines = [line for line in published(name).splitlines() if line.startswith("|")]
    return [[cell.strip(" *") for cell in line.split("|")[1:-1]] for line in lines[2:]]


def design():
    """Of the processor. A virtual machine's own name for it hides that."""
    return get_host_cpu_name().replace("znver", "Zen ")


def machine():
    processor = platform.processor()
    if os.path.exists("/proc/cpuinfo"):
        about = Path("/proc/cpuinfo").read_text()
        named = re.search(r"model name\s*: (.*)", about)
        processor = (named[1] if named else processor) + " with AVX-512" * ("avx512f" in about)
    libraries = "numba", "numpy", "opencv-python-headless", "pyarrow", "imagecodecs"
    versions = ", ".join(f"{name} {version(name)}" for name in libraries)
    hardware = f"{design()}: {processor}, {os.cpu_count()} cores, {platform.system()}"
    return f"{hardware}; Python {platform.python_version()}, {versions}."
