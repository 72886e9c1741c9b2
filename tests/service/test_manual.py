"""The examples of docs/service.md, against a running service."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from bpcfast.reasons import RETAKE, Reason

DOCS = Path(__file__).parents[2] / "docs"


def example(pattern, service, folder):
    """It is told of the test's port and pictures."""
    (code,) = re.findall(pattern, (DOCS / "service.md").read_text(), re.S)
    code = code.replace("http://127.0.0.1:8000", service.url).replace("lot/", f"{folder}/")
    return re.sub(r"0003\d\d", "000007", code)


def needed(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"there is no {program} on PATH")


@pytest.mark.slow
@needed("curl")
def test_the_line_for_curl(on_a_port, site):
    line = example(r"```sh\n(curl .*?)```", on_a_port, site / "fakes")
    (row,) = json.loads(subprocess.check_output(line, shell=True))["labels"]
    assert (row["verdict"], row["lane"]) == ("fake", "2")


@pytest.mark.slow
@needed("dotnet")
def test_the_program_in_c_sharp(on_a_port, site, tmp_path):
    quiet = {
        "cwd": tmp_path,
        "text": True,
        "env": os.environ | {"DOTNET_CLI_TELEMETRY_OPTOUT": "1"},
    }
    subprocess.check_output(["dotnet", "new", "console", "--no-update-check"], **quiet)
    for kind, said in (("originals", "genuine \npass"), ("fakes", "fake copy\neject")):
        (tmp_path / "Program.cs").write_text(
            example(r"```csharp\n(.*?)```", on_a_port, site / kind)
        )
        assert subprocess.check_output(["dotnet", "run"], **quiet).endswith(f"000007: {said}\n")


def test_the_codes_for_which_another_picture_cannot_help():
    (listed,) = re.findall(r"must change\s+first: (.*)", (DOCS / "verdicts.md").read_text())
    not_of_unreadable_answers = {
        "",
        "copy",
        "digital",
        "bad_request",
        "not_recorded",
    }
    assert set(re.findall(r"`(\w+)`", listed)) == set(Reason) - RETAKE - not_of_unreadable_answers
