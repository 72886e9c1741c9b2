"""Lists of serials: those to generate, those that a lot must show, and those that it has shown.

A label that names no product may be of any.
"""

import csv
import itertools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from bpcfast.errors import BpcfastError
from bpcfast.imaging.barcodes.content import Identity, identify, named_by
from bpcfast.lots.files import text
from bpcfast.lots.files.access import is_pipe
from bpcfast.lots.files.names import canonical
from bpcfast.lots.templates.serials import CUT_DIGITS, EXPONENT, as_serial, restorations
from bpcfast.public import warn

_RANGE = re.compile(r"(.*?)([0-9]+)\.\.\1?([0-9]+)")
_UNPRINTABLE = re.compile(r"[\x00-\x1f]|\.\.")
_MOST = 50_000_000
_SAMPLES, _LONGER = 1000, 2  # serials that show what one looks like; and characters either way
_LISTS = ".txt", ".csv", ".tsv"
_SERIAL = r"serials?[ _-]?(numbers?|no\.?|nr\.?)?|s/?n|seriennummer|(ai ?)?\(21\)|ai ?21"
_ABOUT_SERIALS = r"[^0-9]*serial[^0-9]*([0-9]|\(21\))?"
_HEADINGS = [re.compile(f"(?i){one}") for one in (_SERIAL, _ABOUT_SERIALS, "id")]  # likeliest first
_FURTHER_SERIALS = re.compile(rf"(?i){_ABOUT_SERIALS}|s/?n([0-9]|[ _-].+)")
_PRODUCT_HEADING = re.compile(
    r"(?i).*([gn]tin|(?<![a-z])(ppn|ean|upc|pc)(?![a-z])|product|\(01\)|ai ?01).*"
)
_PRODUCT = re.compile(r"[0-9]{8,}")


def _expand(entry: str) -> list[str]:
    match = _RANGE.fullmatch(entry)
    if match is None:
        return [entry]
    prefix, first, last = match[1], int(match[2]), int(match[3])
    if not 0 <= last - first < _MOST:
        raise BpcfastError(f"the range {entry} must run upward, over at most {_MOST:,} serials")
    return [f"{prefix}{number:0{len(match[2])}}" for number in range(first, last + 1)]


def _columns(heading: re.Pattern[str], header: list[str]) -> list[int]:
    return [column for column, cell in enumerate(header) if heading.fullmatch(cell.strip())]


def _find_header(lines: list[str]) -> tuple[int, str, re.Pattern[str]] | None:
    """In a table of several columns: the header's line, the delimiter, and the serials' heading."""
    top = list(enumerate(lines[: text.HEADER_WITHIN]))
    for heading, (number, line), delimiter in itertools.product(_HEADINGS, top, text.DELIMITERS):
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if len(cells) > 1 and _columns(heading, cells):
            return number, delimiter, heading
    return None


def _product(cell: str) -> str | None:
    """A column of products may also hold their names, which no barcode has."""
    if EXPONENT.fullmatch(cell):
        raise csv.Error(f"the product {cell}: {CUT_DIGITS}")
    return next(filter(_PRODUCT.fullmatch, (cell, *restorations(cell))), None)


def _in_table(
    lines: list[str], start: int, delimiter: str, heading: re.Pattern[str]
) -> Iterator[Identity]:
    rows = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True, strict=True)
    header = next(rows)
    serials, *further = sorted({*_columns(heading, header), *_columns(_FURTHER_SERIALS, header)})
    if further:
        raise csv.Error("several columns are about serials; keep one, and put them all in it")
    products = _columns(_PRODUCT_HEADING, header)
    line = start + rows.line_num + 1
    for row in rows:
        cells = [cell.strip() for cell in row] + [""] * len(header)
        within, begin, line = lines[line : start + rows.line_num], line, start + rows.line_num + 1
        if any(len(inner.split(delimiter)) >= len(header) for inner in within):
            raise csv.Error(f"a row {text.swallowed(begin)}")
        if row == header or not any(cells):  # joined files repeat their header
            continue
        if any(map(_HEADINGS[0].fullmatch, cells)):
            raise csv.Error(f"in line {begin}, {text.SECOND_TABLE}")
        if not cells[serials]:
            raise csv.Error(f"line {start + rows.line_num} has no serial")
        if any(cells[len(header) :]):
            raise csv.Error(f"line {start + rows.line_num} has more cells than the header")
        yield Identity(
            cells[serials], next(filter(None, (_product(cells[k]) for k in products)), None)
        )


def _shape(cell: str) -> str:
    return re.sub("[0-9]+", "9", re.sub(r"[^\W\d]+", "A", cell))


def _check_title(title: list[str], items: list[Identity], file: str) -> None:
    """The lines above a header must not be rows, such as those of another table."""
    lengths = {_shape(str(serial)): len(str(serial)) for serial, _ in items[:_SAMPLES]}
    is_below_a_heading = False
    for number, line in enumerate(title, 1):
        cells = [cell for cell in text.any_cells(line) if cell]
        alike = [c for c in cells if abs(lengths.get(_shape(c), -9) - len(c)) <= _LONGER]
        has_caption = len(cells) > 1 and not re.search("[0-9]", cells[0])  # as in `Lot;4471`
        if cells and (is_below_a_heading or (alike and not has_caption)):
            raise csv.Error(
                f"line {number} looks like a serial, but stands above the header. Give all rows "
                "one header, at the top"
            )
        is_below_a_heading |= any(map(_HEADINGS[0].fullmatch, cells))
        if cells and re.fullmatch(r"\S*[0-9]\S*", cells[0]):
            warn(f"{file}: line {number}, {cells[0]}, stands above the header, and is not read")


def _listed(file: str) -> list[Identity]:
    """A file's lines, or a table's columns under headings such as `serial` and `GTIN`."""
    lines = text.read_lines(file)
    try:
        if header := _find_header(lines):
            _check_title(lines[: header[0]], items := list(_in_table(lines, *header)), file)
            return items
    except csv.Error as error:
        raise BpcfastError(f"{file} is not a valid list of serials: {error}") from None
    lines = [re.sub(r'^"(.*)"$', r"\1", line.strip(" \t")) for line in lines]
    has_heading = re.fullmatch(f"(?i){_SERIAL}|id", lines[0])
    return list(map(Identity, lines[1:] if has_heading else lines))


def _expanded(entries: Iterable[Identity]) -> Iterator[tuple[str, str | None]]:
    for entry, product in entries:
        if entry and entry.strip():
            yield from ((serial, product) for serial in _expand(entry.strip()))


def _barcode(entry: str, gtin: str | None) -> tuple[str, str]:
    """The serial that an entry names, and the text of its barcode."""
    serial, product = identify(entry)
    if serial is None:
        raise BpcfastError(f"{entry} is a GS1 code or a link that holds no serial")
    if gtin and product and canonical(product) != canonical(gtin):
        raise BpcfastError(f"{entry} is not of the product {gtin}")
    return serial, f"(01){gtin}(21){serial}" if gtin and not product else entry


def parse_serials(
    entries: Sequence[str], file: str | None = None, gtin: str | None = None
) -> dict[str, str]:
    """To generate: serials, ranges such as `A0001..A0500` and GS1 codes, then those of a file.

    Returns the text of each serial's barcode.
    """
    listed = [] if file is None else _listed(file)
    named = [_barcode(one, gtin) for one, _ in _expanded([*map(Identity, entries), *listed])]
    serials = [serial for serial, _ in named]
    seen: dict[str, str] = {}
    for serial in serials:
        if _UNPRINTABLE.search(serial):
            raise BpcfastError(f"{serial!r} cannot be a serial; a range is A1..A9")
        if EXPONENT.fullmatch(serial):
            raise BpcfastError(f"the serial {serial}: {CUT_DIGITS}")
        if (name := canonical(serial)) in seen:
            raise BpcfastError(
                f"{seen[name]} and {serial} are the same serial; each must be unique"
            )
        seen[name] = serial
    if odd := next((s for s in serials if s.endswith(".0") or s.startswith("'")), None):
        warn(f"a spreadsheet may have changed the serial {odd}")
    return dict(named)


def _entries(given: Any) -> Iterator[Identity]:
    for entry in [given] if isinstance(given, str | bytes | int | os.PathLike) else given:
        is_path = isinstance(entry, os.PathLike)
        entry = os.fspath(entry) if isinstance(entry, os.PathLike) else as_serial(entry)
        if is_path or os.path.isfile(entry) or entry.lower().endswith(_LISTS) or is_pipe(entry):
            named = _listed(entry)
        else:
            named = list(map(Identity, entry.split(",")))
        if not any(str(serial).strip() for serial, _ in named):
            raise BpcfastError(f"the list {entry!r} names no serial")
        yield from named


def expected_items(given: Any) -> list[Identity]:
    """From serials, ranges and files of them: one, several with commas between, or a list."""
    items: dict[Identity, Identity] = {}
    for entry, product in _expanded(_entries(given)):
        named = named_by(entry)
        item = Identity(named.serial, named.product or product)
        earlier = items.setdefault(compared(item), item)
        if earlier.serial != item.serial:
            raise BpcfastError(
                f"the list names both {earlier.serial} and {item.serial}, which share a template: "
                "zeros before a number do not count. One label could pass for both"
            )
    if not items:
        raise BpcfastError("--expect names no serial")
    return list(items.values())


def compared(item: Identity) -> Identity:
    """Equal for two spellings of one item."""
    serial, product = item
    return Identity(serial and canonical(serial), product and canonical(product))


class Census:
    """How often each item has been seen."""

    def __init__(self, items: Iterable[Identity] = ()) -> None:
        self._items, self._serials = Counter[Identity](), Counter[str | None]()
        self.add(items)

    def __len__(self) -> int:
        return len(self._items)

    def add(self, items: Iterable[Identity]) -> None:
        for item in map(compared, items):
            if item.serial:
                self._items[item] += 1
                self._serials[item.serial] += 1

    def forget_the_oldest(self, count: int) -> None:
        for item in list(self._items)[:count]:
            self._serials[item.serial] -= self._items.pop(item)
        self._serials = +self._serials

    def count(self, item: Identity) -> int:
        """The labels that may be this item."""
        serial, product = key = compared(item)
        if product is None:
            return self._serials[serial]
        return self._items[key] + self._items[Identity(serial)]

    def duplicates(self, items: Iterable[Identity]) -> list[int]:
        """For each of some that were added: how many others may be the same."""
        return [max(self.count(item) - 1, 0) for item in items]


def missing_and_unexpected(
    expected: Sequence[Identity], present: Sequence[Identity]
) -> tuple[list[Identity], list[str]]:
    """The expected items that are not present, and the serials that were not expected."""
    seen, missing = Counter(map(compared, present)), []
    serials = {item.serial for item in seen}
    for item in expected:
        key = compared(item)
        if seen[key] or (key.product is None and key.serial in serials):
            continue
        if seen[Identity(key.serial)]:  # a label without a product stands for one item only
            seen[Identity(key.serial)] -= 1
        else:
            missing.append(item)
    wanted = Census(expected)
    return missing, sorted({i.serial for i in present if i.serial and not wanted.count(i)})


def of_several_products(items: Iterable[Identity]) -> list[str]:
    """The serials that occur under more than one product."""
    products = defaultdict[str, set[str]](set)
    for serial, product in map(compared, items):
        if serial and product:
            products[serial].add(product)
    return sorted(serial for serial, found in products.items() if len(found) > 1)
