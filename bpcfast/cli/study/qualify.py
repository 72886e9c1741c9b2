"""`bpcfast qualify`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from bpcfast import atomic
from bpcfast.cli import flags, terminal
from bpcfast.cli.terminal import say
from bpcfast.errors import BpcfastError

if TYPE_CHECKING:
    from bpcfast.lots.inputs.lot import Lot
    from bpcfast.lots.templates.store import Store


def _labels_in(
    paths: list[str], store: "Store | None", pair_by: str | None, known: "Lot | None" = None
) -> "Lot":
    """Paired as asked, unless the files are named after the serials of a known lot."""
    from bpcfast.lots.running import Run, open_items
    from bpcfast.read_options import ReadOptions

    serials = {serial for serial, _ in known.templates if serial} if known else set()
    if serials:
        by_name = open_items(paths, store, ReadOptions())
        if any(serial in serials for serial, _ in by_name.templates):
            return by_name
    options = ReadOptions(pair_by=pair_by, locate=True)
    lot = open_items(paths, store, options, Run(progress=terminal.bars()))
    if not any(serial for serial, _ in lot.templates):
        raise BpcfastError(f"no label's {pair_by} gives a serial in {paths[0]}; show whole labels")
    return lot


def qualify(
    scans: Annotated[list[str], Argument(help="Scans of the trial sheet, or of other labels.")],
    key: flags.KeyFile = None,
    templates: flags.Templates = None,
    camera: Annotated[
        list[str] | None,
        Option(metavar="PATH", help="The verifying camera's pictures of the same labels."),
    ] = None,
    pair_by: flags.PairBy = "barcode",
    output: Annotated[str, flags.output("FILE", "The page with the plot.")] = "qualification.html",
    test_copies: Annotated[
        str | None, Option(metavar="FILE", help="Write a PDF of a forger's copies, for --fakes.")
    ] = None,
    dpi: Annotated[
        float, Option(help="Of labels that are not from a trial sheet.")
    ] = flags.DEFAULT_DPI,
    dots: Annotated[int | None, Option(help="Likewise. [default: as the scan shows]")] = None,
    paper: Annotated[str, Option(metavar="a4|letter|WxH", help="Of the test copies.")] = "a4",
) -> None:
    """Tell which size of symbol a press can protect, from a scan. It needs no fakes or model."""
    from bpcfast.lots.templates.artwork import ArtworkOptions
    from bpcfast.lots.templates.sheet import check_name
    from bpcfast.lots.templates.stock import Stock
    from bpcfast.lots.templates.store import open_store
    from bpcfast.study.qualifying.copies import write_copies
    from bpcfast.study.qualifying.findings import Qualification, as_scanned, as_verified, find
    from bpcfast.study.qualifying.page import page
    from bpcfast.study.qualifying.sizes import as_measured, by_size

    otherwise = ArtworkOptions(dpi=dpi, dots=flags.DEFAULT_DOTS if dots is None else dots)
    stock = Stock(paper=paper)
    outputs = [output, test_copies] if test_copies else [output]
    if test_copies:
        check_name(test_copies)
    flags.keep_inputs(outputs, [key, templates, *scans, *(camera or [])])
    for path in outputs:
        atomic.check_writable(path)
    store = open_store(templates, key)
    scan_lot = _labels_in(scans, store, pair_by)
    camera_lot = _labels_in(camera, store, pair_by, scan_lot) if camera else scan_lot
    if dots is None:
        otherwise = as_measured(scan_lot, otherwise)
    sizes, pictured = by_size(scan_lot, otherwise), by_size(camera_lot, otherwise)
    scanned, findings = {}, []
    with terminal.progress("Qualifying", len(sizes)) as advance:
        for size, items in sizes.items():
            scanned[size] = as_scanned(scan_lot, items)
            seen = as_verified(camera_lot, pictured.get(size, []))
            findings.append(find(size, scanned[size], seen))
            advance(1)
    for finding in findings:
        terminal.paragraph(finding.summary())
    if all(finding.problem for finding in findings):
        raise BpcfastError(
            "no size can be judged. Check the key or the templates, --pair-by, and the focus"
        )
    qualification = Qualification(findings, has_camera=bool(camera))
    for text in (qualification.advice(), *qualification.notes()):
        say("")
        terminal.paragraph(text)
    atomic.write(output, page(qualification).encode())
    say("", f"Wrote {output}")
    if test_copies:
        count = write_copies(scanned, stock, test_copies)
        say(
            f"Wrote {count:,} test copies to {test_copies}. Print it like the originals, take "
            "pictures of it, and give them to calibrate with --fakes. Then destroy both."
        )
