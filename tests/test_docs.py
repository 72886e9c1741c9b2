"""Every example of the docs runs, in the README's order of pages, inside the demo's folder."""

import doctest
import importlib
import inspect
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bpcfast
from benchmarks import manual, pages
from bpcfast.scoring.inspector import Inspector
from bpcfast.scoring.model import Model
from bpcfast.study.experiments.evaluation import Evaluation
from tests.conftest import run

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *re.findall(r"^\| \[\w+\]\((\S+)\)", (ROOT / "README.md").read_text(), re.M)]


# The real command, but a new key is always the same, so that the verdicts are too.
COMMAND = """bpcfast() { python -c '
import sys, types
from bpcfast.cli import main
if "--new-key" in sys.argv:
    from bpcfast.lots.templates import key
    key.secrets = types.SimpleNamespace(token_bytes=bytes)
main()' "$@"; }
"""


def run_line(line):
    """Exit code 1 must be announced, and must come from a fake. Returns what the line printed."""
    done = subprocess.run(["bash", "-c", COMMAND + line], capture_output=True, text=True)
    finds_a_fake = bool(re.search(r"^fake: |, [1-9]\d* fake", done.stderr, re.M))
    expected = line.endswith("# exit code 1")
    assert (done.returncode, finds_a_fake) == (expected, expected), f"{line}\n{done.stderr}"
    return done.stderr


@pytest.mark.slow
def test_the_demo_and_every_example(tmp_path, monkeypatch):
    done = run("demo", tmp_path)
    assert done.returncode == 0 and "It caught 8 of 8 fakes" in done.stderr
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.syspath_prepend(tmp_path)
    said = ""
    for page in PAGES:
        text = (ROOT / page).read_text()
        for name, code in re.findall(r"Save it as `(\S+)`:\s+```python\n(.*?)```", text, re.S):
            Path(name).write_text(code)
            importlib.invalidate_caches()
        for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
            if language == "python":
                exec(code, {})
            elif language == "bash":
                said = "".join(map(run_line, code.replace("\\\n", "").splitlines()))
            elif language == "text" and page == "README.md":  # what the last command printed
                shown, printed = (re.sub(r"in [\d.]+ s", "", text) for text in (code, said))
                assert shown.removesuffix("  ...\n") in printed


def test_the_headline_figures_are_those_of_the_tables():
    assert pages.published("headline") == manual.headline_table()


def test_every_page_is_listed_and_every_link_leads_somewhere():
    assert {ROOT / page for page in PAGES[1:]} == set(ROOT.glob("docs/*.md"))
    for page in [*PAGES, "CONTRIBUTING.md"]:
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", (ROOT / page).read_text()):
            target = (ROOT / page).parent / file if file else ROOT / page
            assert target.exists(), (page, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                assert anchor in [h.replace(",", "").replace(" ", "-") for h in headings], (
                    page,
                    anchor,
                )


def public_objects():
    for name in set(bpcfast.__all__) - {"theory", "BpcfastError", "DriftWarning"}:
        yield name, getattr(bpcfast, name)
    for name in bpcfast.theory.__all__:
        yield f"theory.{name}", getattr(bpcfast.theory, name)
    of_a_model = Model.verify, Model.score, Model.enrol, Model.save, Model.inspector
    for method in (*of_a_model, Inspector.check, bpcfast.Station.check, Evaluation.compare):
        yield method.__qualname__, method


@pytest.mark.slow
def test_every_public_docstring_names_its_parameters_and_its_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("simulate", ".", "--items", 16).returncode == 0
    assert run("generate", "--new-key", "brand.key").returncode == 0
    for name, public in sorted(public_objects()):
        text = inspect.getdoc(public)
        for parameter in inspect.signature(public).parameters.keys() - {"self", "parameters"}:
            assert re.search(rf"^(\w+, )*\*{{0,2}}{parameter}\b", text, re.M), (name, parameter)
        names = {**vars(inspect.getmodule(public)), "bpcfast": bpcfast, "np": np}
        example = doctest.DocTestParser().get_doctest(text, names, name, None, None)
        outcome = doctest.DocTestRunner().run(example)
        assert outcome.attempted and not outcome.failed, name


def test_every_benchmark_can_be_imported():
    programs = "benchmarks.__main__", "benchmarks.speed.plain_server"
    found = pkgutil.walk_packages([str(ROOT / "benchmarks")], "benchmarks.")
    assert (
        len([importlib.import_module(one.name) for one in found if one.name not in programs]) > 20
    )
