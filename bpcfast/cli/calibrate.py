"""`bpcfast calibrate`."""

from typing import Annotated

from typer import Option

from bpcfast import atomic
from bpcfast.cli import flags, terminal
from bpcfast.cli.terminal import say

_STRATEGIES = (
    "auto; the paper's average, reliable, min-error or svm; or hamming, pll, llr, "
    "modelled-copy, residual, profile or combined. min-error, svm and llr need fakes."
)


def calibrate(
    originals: Annotated[
        list[str],
        Option(metavar="PATH", help="Captures of genuine prints: a folder, archive or manifest."),
    ],
    templates: flags.Templates = None,
    key: flags.KeyFile = None,
    fakes: Annotated[
        list[str] | None, Option(metavar="PATH", help="Captures of copies, if you have any.")
    ] = None,
    scans: Annotated[
        list[str] | None,
        Option(
            metavar="PATH", help="Some originals on your best scanner, as a forger would read them."
        ),
    ] = None,
    output: Annotated[str, flags.output("FILE", "The model.")] = "model.json",
    strategy: Annotated[str, Option(metavar="NAME", help=_STRATEGIES)] = "auto",
    order: Annotated[
        str, Option(metavar="ad|da", help="Aggregate then decide, or decide then aggregate.")
    ] = "ad",
    miss_rate: Annotated[
        float | None, Option(metavar="RATE", help="Reject at most this share of originals.")
    ] = None,
    false_accept_rate: Annotated[
        float | None, Option(metavar="RATE", help="Accept at most this share of such fakes.")
    ] = None,
    mu: Annotated[float | None, Option(help="reliable: keep the patterns with P <= mu.")] = None,
    nu: Annotated[float | None, Option(help="min-error: keep those with an error <= nu.")] = None,
    k: Annotated[int | None, Option("--k", "-k", help="Keep this many patterns.")] = None,
    match_histograms: Annotated[
        bool | None, Option(help="Match histograms first. [default: off]")
    ] = None,
    fuse: flags.Fuse = False,
    pair_by: flags.PairBy = None,
    encoding: flags.Encoding = None,
    locate: flags.Locate = False,
    hint: flags.HintText = None,
    threads: flags.Threads = None,
) -> None:
    """Learn from captures of originals, and write a model with its certificate."""
    from bpcfast.calibration.options import CalibrationOptions
    from bpcfast.lots.jobs import calibrate_lots
    from bpcfast.lots.templates.store import open_store
    from bpcfast.read_options import ReadOptions

    reading = ReadOptions(
        fuse=fuse,
        pair_by=pair_by,
        encoding=encoding,
        locate=locate,
        hint=flags.hint_of(hint),
        threads=threads,
    )
    options = CalibrationOptions(
        strategy=strategy,
        order=order,
        mu=mu,
        nu=nu,
        k=k,
        miss_rate=miss_rate,
        false_accept_rate=false_accept_rate,
        match_histograms=match_histograms,
        reading=reading,
    )
    options.check(has_fakes=bool(fakes))
    flags.keep_inputs([output], [templates, key, *originals, *(fakes or []), *(scans or [])])
    atomic.check_writable(output)
    paths, store = (originals, fakes or None, scans or None), open_store(templates, key)
    model = calibrate_lots(paths, store, options, terminal.bars(), lambda x: say(f"note: {x}"))
    model.save(output)
    terminal.show_model(model)
    say(f"Wrote {output}")
