"""The record of a lot: a folder with a decision and all that it rests on. See docs/formats.md."""

import contextlib
import csv
import io
import itertools
import json
import secrets
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from bpcfast import atomic
from bpcfast._version import __version__
from bpcfast.errors import BpcfastError
from bpcfast.imaging.barcodes.content import Identity
from bpcfast.lots.files.times import for_people, utc_now
from bpcfast.lots.outputs import report_page, result_writer
from bpcfast.lots.outputs.lot_report import Objection, Report
from bpcfast.lots.outputs.result_reader import StoredResults
from bpcfast.lots.release import seal
from bpcfast.lots.release.release_rule import ReleaseRule
from bpcfast.lots.release.ruling import Ruling, ruling_on
from bpcfast.scoring import model_file

FORMAT, FORMAT_VERSION = "bpcfast record", 1
DECISION, REPORT = "decision.json", "report.html"
UNSIGNED = "this record is unsigned: it shows an accident, but anyone could make it anew"
_README = """The record of a lot: {word}

{headline}
Decided on {time} by bpcfast {version}. Open report.html to see why.

decision.json   the decision, and each reason with all its serials
rows.csv        a row for each label in each picture
rule.toml       the rule that was applied
expected.csv    the serials that were expected, if a list was given
models.json     the fingerprint and the certificate of each model
model-*.json    the models themselves, if their files were at hand
SHA256SUMS      the digests of all these files

{how}

Nothing may be in this folder but the files that SHA256SUMS lists, itself, and its signature.
The record shows that nothing was changed after it was made. It cannot show that the pictures
were of these goods, or that the clock was right.
"""
_SIGNED = """It is signed with Ed25519. Get the public key from the signer, not with this folder.
With that key as ../public.pem, run either of these checks in this folder:

    bpcfast release --check . --public-key ../public.pem

    openssl pkeyutl -verify -pubin -inkey ../public.pem -rawin \\
        -in SHA256SUMS -sigfile SHA256SUMS.sig
    sha256sum --check --strict SHA256SUMS

The second needs OpenSSL 3, and both its commands must succeed. The key's fingerprint is
{signer}, which this prints:

    openssl pkey -pubin -in ../public.pem -outform DER | sha256sum"""
_NOT_SIGNED = """THIS RECORD IS UNSIGNED. Its digests show an accident, but anyone could make
them anew. Run either of these checks in this folder:

    bpcfast release --check .

    sha256sum --check --strict SHA256SUMS"""


class Terms(NamedTuple):
    """Of a release."""

    rule: ReleaseRule
    expected: Sequence[Identity] | None
    key: Ed25519PrivateKey | None


def check_is_new(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise BpcfastError(f"{folder} exists, and a record is never overwritten; name a new folder")


@contextlib.contextmanager
def _appearing_whole(folder: Path) -> Iterator[Path]:
    check_is_new(folder)
    draft = folder.absolute().with_name(f".{secrets.token_hex(6)}.draft")
    try:
        draft.mkdir(parents=True)
        yield draft
        if folder.exists():
            folder.rmdir()
        draft.rename(folder)
    except OSError as error:
        raise atomic.cannot_write(folder, error) from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _with_rows_copied(source: StoredResults, terms: Terms, path: Path) -> Report:
    """The decision rests on the very rows that the record holds."""
    report, tables = Report(source, terms.expected), iter(source)
    first = next(tables)
    with result_writer.open_writer(str(path), first.schema, keep_draft=False) as write:
        for table in itertools.chain([first], tables):
            report.add(table)
            write(table)
    if not any(report.counts.values()) and not source.faults:
        raise BpcfastError(f"there is no row in {source.title}, so nothing can be decided")
    return report


def _json(content: Any) -> str:
    return json.dumps(content, indent=1) + "\n"


def _fields(objection: Objection) -> dict[str, Any]:
    return objection._asdict() | {"remedy": objection.remedy}


def _of_the_models(report: Report) -> tuple[dict[str, str], list[str]]:
    """Their files; and a remark on each whose own is not among them."""
    files, described, remarks = {}, [], []
    for model in report.models:
        text = report.source.model_files.get(model.fingerprint, "")
        name = f"model-{model.fingerprint[:16]}.json"
        if model_file.has_fingerprint(text, model.fingerprint):
            files[name] = text
        else:
            remarks.append(
                f"the record has the certificate of model {model.fingerprint[:16]}, but not its "
                "file; --model adds that"
            )
        described.append({
            "name": model.name,
            "fingerprint": model.fingerprint,
            "file": name if name in files else None,
            "warnings": model.weaknesses,
            "certificates": [one.fields() for one in model.certificates.values()],
        })  # fmt: skip
    return files | {"models.json": _json(described)}, remarks


def _as_csv(expected: Sequence[Identity]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([("serial", "product"), *expected])
    return text.getvalue()


def _files(report: Report, ruling: Ruling, terms: Terms) -> dict[str, str]:
    signer = terms.key and seal.fingerprint(terms.key.public_key())
    files, remarks = _of_the_models(report)
    remarks = [*ruling.remarks, *remarks]
    decision = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "time": (now := utc_now()),
        "decision": ruling.word,
        "source": report.source.title,
        "journal_head": report.source.head,
        "signer": signer,
        "labels": len(report.roll),
        "rows": report.counts,
        "reasons": list(map(_fields, ruling.reasons)),
        "allowed": list(map(_fields, ruling.allowed)),
        "remarks": remarks + report.remarks(),
    }
    signed = f"Signed by the key {signer[:16]}; see README.txt." if signer else "Unsigned."
    lead = report_page.Lead(
        ruling.word,
        not ruling.reasons,
        ruling.advice,
        ruling.reasons,
        ruling.allowed,
        remarks,
        signed,
    )
    readme = _README.format(
        word=ruling.word,
        headline=report_page.headline(report, lead.is_good),
        time=for_people(now),
        version=__version__,
        how=_SIGNED.format(signer=signer) if signer else _NOT_SIGNED,
    )
    files |= {"expected.csv": _as_csv(terms.expected)} if terms.expected else {}
    return files | {
        DECISION: _json(decision),
        REPORT: report_page.page(report, lead),
        "rule.toml": terms.rule.text,
        "README.txt": readme,
    }


def write_record(source: StoredResults, terms: Terms, folder: Path) -> tuple[Report, Ruling]:
    with _appearing_whole(folder) as draft:
        report = _with_rows_copied(source, terms, draft / "rows.csv")
        ruling = ruling_on(report, terms.expected, terms.rule)
        for name, text in _files(report, ruling, terms).items():
            atomic.write(draft / name, text.encode(errors="backslashreplace"))
        seal.seal(draft, terms.key)
    return report, ruling


def check_record(folder: Path, key: Ed25519PublicKey | None) -> tuple[list[str], dict[str, Any]]:
    """What is wrong with it; or else its decision."""
    if not folder.is_dir():
        raise BpcfastError(f"there is no folder {folder}; `bpcfast release -o` writes a record")
    if faults := seal.faults_of(folder, key):
        return faults, {}
    try:
        decision = json.loads((folder / DECISION).read_bytes())
        is_newer, is_signed = decision["format_version"] > FORMAT_VERSION, bool(decision["signer"])
    except (OSError, ValueError, LookupError, TypeError):
        return [f"it has no valid {DECISION}, so it is no record"], {}
    if is_newer:
        raise BpcfastError(f"{folder} is from a newer bpcfast. Upgrade bpcfast.")
    if is_signed != (folder / seal.SIGNATURE).exists():
        return [f"{seal.SIGNATURE} was {'removed' if is_signed else 'put in'}"], {}
    if is_signed and key is None:
        raise BpcfastError(
            f"the digests of {folder} match, but only its signature shows who made them. Pass the "
            "signer's key as --public-key"
        )
    return [], decision
