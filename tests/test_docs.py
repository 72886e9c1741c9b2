"""Every example of the docs runs, in the README's order of pages, inside the demo's folder."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import bpcfast
from bpcfast.imaging import symbols
from bpcfast.study import simulation
from tests.conftest import run

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *re.findall(r"^\| \[\w+\]\((\S+)\)", (ROOT / "README.md").read_text(), re.M)]


def test_the_demo_and_every_example(tmp_path, monkeypatch):
    done = run("demo", tmp_path)
    assert done.returncode == 0 and "It caught 8 of 8 fakes" in done.stderr
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    # Exit code 1 is a verdict, not a failure.
    wrapper = 'set -e; bpcfast() { python -m bpcfast "$@" || [ $? = 1 -a $1 = verify ]; }\n'
    for page in PAGES:
        for language, code in re.findall(
            r"```(python|bash)\n(.*?)```", (ROOT / page).read_text(), re.S
        ):
            if language == "python":
                exec(code, {})
            else:
                done = subprocess.run(
                    ["bash", "-c", wrapper + code], capture_output=True, text=True
                )
                assert done.returncode == 0, f"{page}: {code}\n{done.stderr}"


def test_every_page_is_listed_and_every_link_leads_somewhere():
    assert {ROOT / page for page in PAGES[1:]} == set(ROOT.glob("docs/*.md"))
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", (ROOT / page).read_text()):
            target = (ROOT / page).parent / file if file else ROOT / page
            assert target.exists(), (page, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                assert anchor in [h.replace(",", "").replace(" ", "-") for h in headings], (
                    page,
                    anchor,
                )


@pytest.mark.parametrize("module", [bpcfast.theory, symbols, simulation])
def test_docstring_examples(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed
