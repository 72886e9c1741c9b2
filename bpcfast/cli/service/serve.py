"""`bpcfast serve`."""

from typing import Annotated

from typer import Context, Option

from bpcfast.cli import flags, terminal
from bpcfast.cli.terminal import say
from bpcfast.errors import BpcfastError

_EXTRA = "httptools", "prometheus_client", "python_multipart", "starlette", "uvicorn"


def _require_the_extra() -> None:
    from importlib.util import find_spec

    if not all(map(find_spec, _EXTRA)):
        raise BpcfastError('serve needs the serve extra; in a clone, run: pip install ".[serve]"')


def _spare_the_model(context: Context, config: str | None) -> str | None:
    if config is not None:
        context.default_map = {"model": [""]}
    return config


def serve(
    model: Annotated[
        list[str],
        Option(
            "--model",
            "-m",
            metavar="[NAME=]FILE",
            help="From `bpcfast calibrate`. Repeat it for several, or give --config.",
        ),
    ],
    config: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="A TOML file of products, in place of --model and all that belongs to one.",
            is_eager=True,
            callback=_spare_the_model,
        ),
    ] = None,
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
    silence: Annotated[
        float, Option(min=1, metavar="SECONDS", help="How long a lane may pause without an alarm.")
    ] = 60,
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
    SIGHUP, or a file that is replaced, takes effect between two requests.
    """
    _require_the_extra()
    from bpcfast.service import serving
    from bpcfast.service.folder import watched_folders
    from bpcfast.service.products.loading import Loader
    from bpcfast.service.products.plans import ProductFlags
    from bpcfast.service.web.gate import read_clients, read_clients_again
    from bpcfast.service.web.listening import Address

    models = [] if config is not None and model == [""] else model
    paths = templates or [], key or [], enrolled or [], enrol or []
    given = ProductFlags(models, *paths, pair_by, flags.hint_of(hint))
    if config is not None and any(given):
        raise BpcfastError("with --config, the file names each model, and all that belongs to it")
    loader = Loader(given.plans() if config is None else config)
    tokens = token or [], verdict_token or [], verdict_rate
    settings = serving.ServiceOptions(
        loader=loader,
        address=Address(host, port, tls_certificate, tls_key),
        clients=read_clients(*tokens),
        read_clients=lambda: read_clients_again(*tokens),
        journal=journal,
        folders=watched_folders(watch or [], loader.products, journal, patience),
        most_bytes=round(max_size * 1e6),
        most_waiting=max_queue,
        workers=threads,
        silence=silence,
    )
    serving.check(settings)
    for product in loader.products:
        for weakness in product.task.model.certificate.weaknesses():
            terminal.paragraph(f"warning: {product.name}: {weakness}")
    if not settings.address.is_loopback and tls_certificate is None:
        say("warning: without --tls-certificate, anyone on the network can read tokens and answers")
    if journal is None:
        say("note: without --journal, no verdict is kept after the service ends")
    say("Loading the kernels.")
    serving.serve(settings, say)
