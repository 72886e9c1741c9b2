"""Tables for a terminal, and HTML for the report and for notebooks. Users' text stays text."""

import html
from collections.abc import Iterable, Mapping, Sequence

from bpcfast.errors import printable

_LONGEST_TEXT = 400


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3g}"
    shown = "" if value is None else printable(str(value))
    return html.escape(shown if len(shown) <= _LONGEST_TEXT else f"{shown[:_LONGEST_TEXT]}...")


def name(value: object) -> str:
    """A serial or the like. It stays in one piece, and cannot turn the sentence around it."""
    return f"<bdi>{text(value)}</bdi>"


def counted(number: int, noun: str, verb: str = "") -> str:
    """Such as `1 label is` and `2 labels are`, for the verb `is|are`."""
    one, _, many = verb.partition("|")
    return f"1 {noun} {one}".strip() if number == 1 else f"{number:,} {noun}s {many}".strip()


def and_more(total: int, shown: int, what: str = "") -> str:
    """The end of a list that was cut short; or nothing."""
    return f" and {total - shown:,} more{what}" if total > shown else ""


def tally(counts: Mapping[str, int], when: str = "") -> str:
    """Such as `3 items: 2 genuine, 1 fake`."""
    verdicts = ", ".join(f"{count:,} {verdict}" for verdict, count in counts.items())
    return f"{counted(sum(counts.values()), 'item')}{when}: {verdicts}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """The header is markup."""
    body = "".join(f"<tr>{''.join(f'<td>{text(c)}</td>' for c in row)}</tr>\n" for row in rows)
    head = "".join(f"<th>{name}</th>" for name in header)
    return f"<table><tr>{head}</tr>\n{body}</table>" if body else "<p>None.</p>"


def notes(lines: Iterable[str]) -> str:
    return "".join(f'<p class="small">{html.escape(line)}</p>' for line in lines)
