"""`bpcfast release`."""

import getpass
import os
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bpcfast.cli import flags, terminal
from bpcfast.cli.service.journal import check_journal
from bpcfast.cli.terminal import paragraph, say
from bpcfast.errors import BpcfastError, printable
from bpcfast.markup import tally

_PASSPHRASE = "BPCFAST_PASSPHRASE"


def _passphrase() -> str:
    if _PASSPHRASE not in os.environ and not sys.stdin.isatty():
        raise BpcfastError(f"the signing key needs its passphrase; set {_PASSPHRASE}")
    return os.environ.get(_PASSPHRASE) or getpass.getpass("Passphrase of the signing key: ")


def _check(folder: str, public_key: str | None, journal: str | None) -> None:
    from bpcfast.lots.files.times import for_people
    from bpcfast.lots.release import record, seal

    key = None if public_key is None else seal.public_key(public_key)
    faults, decision = record.check_record(Path(folder), key)
    if faults:
        say(f"FAILED: {folder} is not as it was made:", *(f"  {fault}" for fault in faults))
        raise terminal.NotAllGenuine
    says = f"{decision['decision']} for {decision['source']}, on {for_people(decision['time'])}"
    print(f"intact{' and signed by this key' if key else ', but unsigned'}: {printable(says)}")
    if key is None:
        paragraph(f"warning: {record.UNSIGNED}.")
    if journal is not None and not decision["journal_head"]:
        raise BpcfastError(f"{folder} holds no head: it was not made from a chained journal")
    if journal is not None:
        check_journal(journal, [decision["journal_head"]])


def release(
    results: Annotated[
        str | None, Argument(help="What `bpcfast verify` wrote, or a journal.")
    ] = None,
    output: Annotated[str | None, flags.output("FOLDER", "A new folder for the record.")] = None,
    where: flags.Where = None,
    since: flags.Since = None,
    until: flags.Until = None,
    expect: Annotated[
        list[str] | None, Option(metavar="SERIALS", help="Serials, ranges or a file of them.")
    ] = None,
    rule: Annotated[
        str | None, Option(metavar="FILE", help="A TOML file that allows more than the default.")
    ] = None,
    sign: Annotated[
        str | None, Option(metavar="KEY.pem", help="A private Ed25519 key to sign the record with.")
    ] = None,
    model: Annotated[
        str | None,
        Option(
            "--model", "-m", metavar="FILE", help="Put it in the record. A journal has its own."
        ),
    ] = None,
    check: Annotated[
        str | None,
        Option(metavar="FOLDER", help="Check this record; and a journal, if given, against it."),
    ] = None,
    public_key: Annotated[
        str | None, Option(metavar="KEY.pem", help="With --check: the signer's public key.")
    ] = None,
) -> None:
    """Decide RELEASE (exit code 0) or HOLD (1), and write a signed record; or check one."""
    if check is not None:
        if any((output, where, since, until, expect, rule, sign, model)):
            raise BpcfastError("--check takes only --public-key and a journal")
        return _check(check, public_key, results)
    if results is None or output is None or public_key is not None:
        raise BpcfastError("give results and -o FOLDER; or --check FOLDER with --public-key")

    from bpcfast.lots.files import database
    from bpcfast.lots.outputs.selection import selection_of
    from bpcfast.lots.release import record, seal
    from bpcfast.lots.release.release_rule import read_rule
    from bpcfast.lots.templates.serial_lists import expected_items
    from bpcfast.scoring import model_file
    from bpcfast.scoring.model import load_model
    from bpcfast.scoring.results import COLUMNS
    from bpcfast.service.journal.export import results_at
    from bpcfast.service.messages import FIELDS

    record.check_is_new(Path(output))
    terms = record.Terms(
        read_rule(rule),
        expected_items(expect) if expect else None,
        None if sign is None else seal.private_key(sign, _passphrase),
    )
    selection = selection_of(where or (), since, until)
    if outcomes := selection.fields.keys() & {*FIELDS, *COLUMNS} - {"product", "model", "client"}:
        raise BpcfastError(
            f"a lot cannot be chosen by its {min(outcomes)}, which could leave its rejects out. "
            "Choose by lot, lane, product, time or a field of your own"
        )
    of_the_rows = None if database.is_database(results) else model  # it must choose none
    with results_at(results, of_the_rows, selection) as source:
        if model is not None:
            given = load_model(model)
            source.model_files[given.fingerprint] = model_file.as_text(given.parameters)
        report, ruling = record.write_record(source, terms, Path(output))
    say(tally(report.counts))
    terminal.show_findings(report, ruling.reasons, "hold")
    for objection in ruling.allowed:
        terminal.show_objection(objection, "allowed")
    for remark in (*ruling.remarks, *[record.UNSIGNED] * (sign is None)):
        paragraph(f"note: {remark}")
    say(f"Wrote {output}. Its report is {os.path.join(output, record.REPORT)}")
    print(ruling.word)
    if ruling.reasons:
        raise terminal.NotAllGenuine
