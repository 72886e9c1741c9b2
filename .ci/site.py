"""MkDocs hooks: the README is the home page, and the reference lists every public name."""

import re
from pathlib import Path

from mkdocs.structure.files import File

import bpcfast

ROOT = Path(__file__).parents[1]
# Classes that users are given, and never import.
RETURNED = [
    "scoring.inspector.Inspector",
    "scoring.inspector.Result",
    "scoring.certificate.Certificate",
    "scoring.enrolment.evidence.Evidence",
    "imaging.locating.pose.Pose",
    "study.experiments.evaluation.Evaluation",
]


def _reference():
    names = [*sorted(bpcfast.__all__, key=str.lower), *RETURNED]
    return "\n".join(["# Reference\n", *(f"::: bpcfast.{name}\n" for name in names)])


def on_files(files, config):
    for source, name in (("README.md", "index.md"), ("CONTRIBUTING.md", "CONTRIBUTING.md")):
        text = (ROOT / source).read_text().replace("](docs/", "](")
        files.append(File.generated(config, name, content=text))
    files.append(File.generated(config, "reference.md", content=_reference()))
    return files


def on_page_markdown(markdown, **_):
    """The marks around a measured table would become a part of it."""
    return re.sub(r"(?m)^<!-- .* -->$", "", markdown)


def on_post_page(html, **_):
    """The theme would keep each cell of a table on one line."""
    style = "<style>.rst-content table.docutils td { white-space: normal !important }</style>"
    return html.replace("</head>", f"{style}</head>")
