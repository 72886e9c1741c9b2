"""`bpcfast serve`."""

from typing import Annotated

from typer import Option

from bpcfast.cli import flags, terminal
from bpcfast.cli.terminal import say
from bpcfast.errors import BpcfastError

_EXTRA = "prometheus_client", "python_multipart", "starlette", "uvicorn"


def _require_the_extra() -> None:
    from importlib.util import find_spec

    if not all(map(find_spec, _EXTRA)):
        raise BpcfastError('serve needs the serve extra; in a clone, run: pip install ".[serve]"')


def serve(
    model: Annotated[
        list[str],
        Option(
            "--model",
            "-m",
            metavar="[NAME=]FILE",
            help="From `bpcfast calibrate`. Repeat it for several.",
        ),
    ],
    templates: Annotated[
        list[str] | None,
        Option(
            "--templates",
            "-t",
            metavar="[NAME=]PATH",
            help="As for verify: for every model, or for the named one.",
        ),
    ] = None,
    key: Annotated[
        list[str] | None,
        Option("--key", metavar="[NAME=]FILE", help="A secret key, in place of --templates."),
    ] = None,
    pair_by: flags.PairBy = None,
    hint: flags.HintText = None,
    journal: Annotated[
        str | None, Option(metavar="FILE", help="Keep every verdict in this SQLite file.")
    ] = None,
    watch: Annotated[
        list[str] | None,
        Option(metavar="[NAME=]DIR", help="Judge each picture that arrives in this folder."),
    ] = None,
    enrolled: Annotated[
        list[str] | None, Option(metavar="[NAME=]FILE", help="Only the prints in it are genuine.")
    ] = None,
    enrol: Annotated[
        list[str] | None, Option(metavar="[NAME=]FILE", help="Enrol each genuine print in it.")
    ] = None,
    patience: Annotated[
        float,
        Option(min=1, metavar="SECONDS", help="How long an unfinished watched file may stall."),
    ] = 30,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Any but loopback needs a token.")
    ] = "127.0.0.1",
    port: Annotated[
        int, Option(min=0, max=65535, metavar="N", help="0 takes any free port.")
    ] = 8000,
    token: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="A file with a token that may ask for everything."),
    ] = None,
    verdict_token: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="A file with a token that gets verdicts, but no numbers."),
    ] = None,
    verdict_rate: Annotated[
        int, Option(min=1, metavar="N", help="Labels per minute for each such token.")
    ] = 60,
    tls_certificate: Annotated[
        str | None, Option(metavar="FILE", help="Serve HTTPS with this PEM certificate.")
    ] = None,
    tls_key: Annotated[
        str | None, Option(metavar="FILE", help="The certificate's private key.")
    ] = None,
    max_size: Annotated[
        float, Option(min=0.001, max=4000, metavar="MB", help="The largest body of a request.")
    ] = 200,
    max_queue: Annotated[
        int, Option(min=1, metavar="N", help="How many pictures may wait for a verdict.")
    ] = 128,
    threads: Annotated[
        int | None,
        Option(min=1, metavar="N", help="Workers for small pictures. [default: the cores, 2 to 8]"),
    ] = None,
) -> None:
    """Judge pictures that come by HTTP, from a browser, or into a folder.

    The line `ready on URL` says that all is loaded. Ctrl-C or SIGTERM ends it, with exit code 0.
    """
    _require_the_extra()
    from bpcfast.read_options import ReadOptions
    from bpcfast.service import serving, setup
    from bpcfast.service.folder import Watched
    from bpcfast.service.web.gate import read_clients
    from bpcfast.service.web.listening import Address

    options = ReadOptions(pair_by=pair_by, hint=flags.hint_of(hint), threads=1)
    paths = setup.Paths(model, templates or [], key or [], enrolled or [], enrol or [])
    stations = setup.open_stations(paths, options)
    folders = setup.watched_folders(watch or [], stations, journal)
    settings = serving.ServiceOptions(
        stations=stations,
        address=Address(host, port, tls_certificate, tls_key),
        clients=read_clients(token or [], verdict_token or [], verdict_rate),
        journal=journal,
        folders=[Watched(*folder, pair_by == "folder", patience) for folder in folders],
        most_bytes=round(max_size * 1e6),
        most_waiting=max_queue,
        workers=threads,
    )
    serving.check(settings)
    for name, station in stations.items():
        for weakness in station.task.model.certificate.weaknesses():
            terminal.paragraph(f"warning: {name}: {weakness}")
    if not settings.address.is_loopback and tls_certificate is None:
        say("warning: without --tls-certificate, anyone on the network can read tokens and answers")
    if journal is None:
        say("note: without --journal, no verdict is kept after the service ends")
    say("Loading the kernels.")
    serving.serve(settings, say)
