"""`bpcfast suite`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

from bpcfast import atomic
from bpcfast.cli import flags, terminal


def suite(
    scores: flags.OwnScores = None,
    forgers: Annotated[
        list[str] | None,
        Option("--forger", metavar="FILE.py:NAME", help="Your own, from scans to artwork."),
    ] = None,
    output: Annotated[Path, flags.output("DIR", "Where the tables go.")] = Path("suite"),
    seed: Annotated[int, Option(min=0, max=2**32 - 1, help="Another gives other prints.")] = 0,
    shop: Annotated[
        list[str] | None,
        Option(metavar="WORD", help="Only shops with this in their names, such as flexo or 64."),
    ] = None,
) -> None:
    """Try your score or your forger in a fixed suite of simulated presses, cameras and forgers."""
    from bpcfast.study import own_code
    from bpcfast.study.suite import shops, write_up

    chosen = shops.shops_with(shop or ())
    entries = shops.Entries(own_code.load(scores or ()), own_code.load(forgers or ()), seed)
    atomic.check_writable(output / write_up.SUMMARY)
    with terminal.progress("Running the simulated suite", 1) as advance:
        found = shops.run_suite(chosen, entries, advance)
    given = {"--seed": [str(seed)], "--score": scores, "--forger": forgers, "--shop": shop}
    words = [word for flag, values in given.items() for one in values or () for word in (flag, one)]
    command = shlex.join(["bpcfast", "suite", *words])
    files = own_code.files_of([*(scores or ()), *(forgers or ())])
    text = "\n".join(write_up.summary(found, command, files))
    write_up.save(found, output, seed, text)
    terminal.say(*text.splitlines(), "")
    terminal.say(f"Wrote this to {output / write_up.SUMMARY}, with each shop's figures beside it")
