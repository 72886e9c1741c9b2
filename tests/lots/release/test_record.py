"""The record of a lot, and its check."""

import csv
import json
import random
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import bpcfast
from bpcfast.lots.files import digest
from tests.conftest import call, run
from tests.plant import EXPECT, write_keys

pytestmark = [pytest.mark.usefixtures("no_charts"), pytest.mark.filterwarnings("ignore:captures")]


@pytest.fixture
def record(plant, tmp_path):
    results = plant.results(tmp_path / "r.parquet", {"000007": ["fake"]}, counts=True)
    flags = *EXPECT, "--sign", plant.private, "-m", plant.folder / "model.json"
    assert call("release", results, *flags, "-o", tmp_path / "record").returncode == 1
    shutil.copy(plant.public, tmp_path / "public.pem")
    return tmp_path / "record"


def checked(record):
    return call("release", "--check", record, "--public-key", record.parent / "public.pem")


def as_it_explains(record):
    """Whether the commands in its own text succeed."""
    text = (record / "README.txt").read_text()
    commands = re.search(r"    openssl pkeyutl.*?SHA256SUMS\n", text, re.S)[0]
    return lambda: (
        not subprocess.run(["bash", "-ec", commands], cwd=record, capture_output=True).returncode
    )


def changes_of(content, chance):
    places = {0, len(content) - 1, *chance.choices(range(len(content)), k=12)}
    for place in sorted(places):
        yield (
            content[:place]
            + bytes([content[place] ^ 1 << chance.randrange(8)])
            + content[place + 1 :]
        )
    yield from (content + b"\n", content[:-1], b"")
    lines = content.splitlines(keepends=True)
    for line in chance.sample(range(len(lines)), min(len(lines), 3)):
        yield b"".join(lines[:line] + lines[line + 1 :])
        yield b"".join(lines[: line + 1] + lines[line:])


@pytest.mark.slow
def test_whatever_file_row_or_byte_is_changed_the_check_fails(record):
    chance, files = random.Random(0), sorted(record.iterdir())
    assert len(files) == 10 and checked(record).stdout.startswith("intact and signed")
    for file in files:
        content = file.read_bytes()
        for changed in changes_of(content, chance):
            file.write_bytes(changed)
            done = checked(record)
            assert done.returncode == 1 and not done.stdout
            assert file.name.removesuffix(".sig") in done.stderr
        file.unlink()
        assert checked(record).returncode == 1
        file.write_bytes(content)
    for make in (Path.touch, Path.mkdir):
        make(record / make.__name__)
        assert f"{make.__name__} was put in" in checked(record).stderr


def test_openssl_and_sha256sum_check_it_as_it_explains(record):
    if not (shutil.which("openssl") and shutil.which("sha256sum")):
        pytest.skip("openssl or sha256sum is not on PATH")
    succeed = as_it_explains(record)
    assert succeed()
    for file in record.iterdir():
        file.write_bytes(bytes([(content := file.read_bytes())[0] ^ 1]) + content[1:])
        assert not succeed(), file
        file.write_bytes(content)
    command = re.search("openssl pkey -pubin.*", text := (record / "README.txt").read_text())[0]
    assert subprocess.check_output(command, shell=True, cwd=record, text=True).split()[0] in text


def test_digests_that_were_made_anew_and_another_key_do_not_pass(record):
    assert call("release", "--check", record).returncode == 2  # it needs the key
    rows, listed = record / "rows.csv", record / "SHA256SUMS"
    before = digest.listed(rows)
    rows.write_text(rows.read_text().replace('"fake"', '"genuine"'))
    listed.write_text(listed.read_text().replace(before, digest.listed(rows)))
    assert "another key" in checked(record).stderr
    (record / "SHA256SUMS.sig").unlink()
    assert checked(record).returncode == call("release", "--check", record).returncode == 1


def test_it_holds_the_rows_the_model_and_the_rule_but_no_secret(record, plant):
    with open(record / "rows.csv") as file:
        rows = list(csv.DictReader(file))
    assert [row["verdict"] for row in rows] == ["genuine"] * 7 + ["fake"] + ["genuine"] * 22
    assert not rows[0].keys() & {"flips", "counts"}
    (described,) = json.loads((record / "models.json").read_text())
    assert bpcfast.load_model(record / described["file"]).fingerprint == plant.model.fingerprint
    secret = plant.private.read_bytes().splitlines()[1]
    assert not any(secret in file.read_bytes() for file in record.iterdir())
    again = "--rule", record / "rule.toml", "--expect", record / "expected.csv"
    model = "--model", record / described["file"]
    done = call("release", record / "rows.csv", *again, *model, "-o", record.parent / "again")
    first, second = (
        json.loads((f / "decision.json").read_text()) for f in (record, record.parent / "again")
    )
    assert done.returncode == 1 and first["reasons"] == second["reasons"][:-1]  # CSV is unchecked


def test_an_unsigned_record_says_so_and_none_is_overwritten(plant, tmp_path):
    results, record = plant.results(tmp_path / "r.parquet"), tmp_path / "record"
    assert "unsigned" in call("release", results, "-o", record).stderr
    for name in ("README.txt", "report.html"):
        assert "unsigned" in (record / name).read_text().lower()
    assert "unsigned" in call("release", "--check", record).stdout
    assert call("release", "--check", record, "--public-key", plant.public).returncode == 1
    assert "never overwritten" in call("release", results, "-o", record).stderr
    (record / "SHA256SUMS").write_text("".join(sorted((record / "SHA256SUMS").open())))
    assert call("release", "--check", record).returncode == 1


def test_keys_with_a_passphrase_and_keys_of_the_wrong_kind(plant, tmp_path, monkeypatch):
    write_keys(private := tmp_path / "own.pem", public := tmp_path / "public.pem", b"sesame")
    public.write_text(public.read_text(), "utf-16")
    line = "release", plant.results(tmp_path / "r.parquet"), "-o", tmp_path / "record", "--sign"
    assert "BPCFAST_PASSPHRASE" in call(*line, private).stderr
    monkeypatch.setenv("BPCFAST_PASSPHRASE", "barley")
    assert "does not open" in call(*line, private).stderr
    assert "no private Ed25519 key" in call(*line, public).stderr
    monkeypatch.setenv("BPCFAST_PASSPHRASE", "sesame")
    assert call(*line, private).returncode == checked(tmp_path / "record").returncode == 0
    for key, code in ((plant.public, 1), (plant.private, 2)):
        assert (
            call("release", "--check", tmp_path / "record", "--public-key", key).returncode == code
        )


@pytest.mark.parametrize("size", [100, (1 << 20) + 30, 3 << 20])
def test_a_files_own_digest_covers_every_byte(tmp_path, size):
    chance, path = random.Random(size), tmp_path / "file"
    for before in (0, size // 2, size, max(size - (1 << 20) + 40, 0)):
        noise = chance.randbytes(size)
        path.write_bytes(noise[:before] + digest.BLANK + noise[before:])
        assert not digest.matches(path)
        digest.fill_in(path)
        assert digest.matches(path)
        content = path.read_bytes()
        for place in (0, before, before + 20, len(content) - 1, chance.randrange(size)):
            path.write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
            assert not digest.matches(path)


@pytest.mark.slow
def test_the_command_gives_its_exit_codes(plant, tmp_path):
    for name, changes, code in (("a", {}, 0), ("b", {"000001": []}, 1)):
        results = plant.results(tmp_path / f"{name}.parquet", changes)
        assert run("release", results, *EXPECT, "-o", tmp_path / name).returncode == code
    assert run("release", results).returncode == run("release").returncode == 2
