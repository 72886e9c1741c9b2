"""CSV and TSV manifests, as spreadsheets save them. Every cell stays text."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator

import pyarrow as pa

from bpcfast.errors import BpcfastError
from bpcfast.imaging.formats import signatures
from bpcfast.imaging.formats.decode import IMAGE_SUFFIXES
from bpcfast.lots.files import access, text

OWN = ("capture", "template", "id")
_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 cp1257 cp932 cp936 cp949 cp950 mac_roman cp850"


def column_name(header: str) -> str:
    """Our own columns may have any case; the user's keep theirs."""
    name = header.strip()
    return name.lower() if name.lower() in OWN else name


def resolve(folder: str, cell: str) -> str:
    """A path in a manifest is relative to the manifest, with either kind of slash."""
    return os.path.normpath(os.path.join(folder, cell.replace("\\", "/")))


def _find_header(lines: list[str], path: str) -> tuple[int, str]:
    """The header's line and its delimiter. A title above it may hold the word `capture` too."""
    found = []
    for number, line in enumerate(lines[: text.HEADER_WITHIN]):
        for delimiter in text.DELIMITERS:
            cells = next(
                csv.reader([line.rstrip("\r\n")], delimiter=delimiter, skipinitialspace=True), []
            )
            names = {column_name(cell) for cell in cells}
            if "capture" in names:
                found.append((-len(names & set(OWN)), number, -len(cells), delimiter))
    if not found:
        raise BpcfastError(
            f"the manifest {path} has no column named capture. Its header must name capture and "
            "template, and may name id."
        )
    return min(found)[1], min(found)[3]


def _names_a_picture(cell: str, path: str) -> bool:
    name = cell.strip(' \t"\r\n')
    if name.lower().endswith(IMAGE_SUFFIXES):
        return True
    return bool(name and signatures.format_of(access.head(resolve(os.path.dirname(path), name))))


def _refuse_hidden_rows(lines: Iterable[tuple[int, str]], path: str, why: str) -> None:
    """For numbered lines that will not be rows. One that names a picture was meant to be."""
    for number, line in lines:
        if any(_names_a_picture(cell, path) for cell in text.any_cells(line)):
            raise BpcfastError(f"the manifest {path}, line {number}: it names a picture, but {why}")


def _quoted_lines(row: list[str], line: int, delimiter: str) -> Iterator[tuple[int, str]]:
    """What lies within the cells of several lines. A remark may begin with a picture's name."""
    for cell in row:
        first, *further = re.split(r"\r\n?|\n", cell)
        if further and delimiter in first:
            yield line, first
        yield from enumerate(further, line + 1)
        line += len(further)


def _rows(content: str, path: str) -> Iterator[tuple[int, list[str]]]:
    """The header and the rows that are not empty, with their line numbers."""
    lines = io.StringIO(content, newline="").readlines()
    try:
        start, delimiter = _find_header(lines, path)
    except csv.Error:
        raise BpcfastError(f"the manifest {path} is not text; save it as CSV") from None
    above = f"stands above the header in line {start + 1}. Give all rows one header, at the top"
    _refuse_hidden_rows(enumerate(lines[:start], 1), path, above)
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    line = start + 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            # An open quote would swallow the items after it, and they would never be verified.
            if start + reader.line_num > line:
                next(csv.reader(lines[line - 1 :], reader.dialect, strict=True))
                _refuse_hidden_rows(_quoted_lines(row, line, delimiter), path, text.swallowed(line))
            if any(cells):
                yield line, cells
            line = start + reader.line_num + 1
    except csv.Error:
        raise BpcfastError(f"the manifest {path}, line {line}: a quote is not closed") from None


def _parse(content: str, path: str) -> pa.Table:
    rows = _rows(content, path)
    header = [column_name(cell) for cell in next(rows)[1]]
    columns: list[list[str]] = [[] for _ in header]
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise BpcfastError(
                f"the manifest {path}, line {line}: there are more cells than the header has "
                "columns. Put quotes around a cell that holds the delimiter."
            )
        if (names := [column_name(cell) for cell in cells]) == header:
            continue  # joined files repeat their header
        if "capture" in names:
            raise BpcfastError(f"the manifest {path}, line {line}: {text.SECOND_TABLE}")
        for column, cell in zip(columns, cells + [""] * len(header), strict=False):
            column.append(cell)
    kept = [k for k, name in enumerate(header) if name or any(columns[k])]
    names = [header[k] or f"column_{k + 1}" for k in kept]
    return pa.table([pa.array(columns[k], pa.string()) for k in kept], names=names)


def _files_found(table: pa.Table, path: str) -> int:
    """Of the paths whose reading depends on the code page, how many lead to a file."""
    columns = [table.column(k) for k, name in enumerate(table.column_names) if name in OWN[:2]]
    cells = [cell for column in columns for cell in column.to_pylist() if not cell.isascii()]
    return sum(bool(access.head(resolve(os.path.dirname(path), cell))) for cell in cells[:50])


def read_manifest(path: str, encoding: str | None, notes: list[str]) -> pa.Table:
    data = text.read_bytes(path)
    try:
        content = data.decode(encoding).lstrip("\ufeff") if encoding else text.as_unicode(data)
    except (LookupError, UnicodeError):
        raise BpcfastError(f"the manifest {path} cannot be read as {encoding}") from None
    if content is not None:
        return _parse(content, path)
    best: tuple[int, str, pa.Table] | None = None
    for page in _CODE_PAGES.split():  # the file does not say which, but the names on disk do
        try:
            table = _parse(data.decode(page), path)
        except UnicodeError:
            continue
        found = _files_found(table, path)
        best = best if best and best[0] >= found else (found, page, table)
    assert best is not None  # the last two pages decode anything
    notes.append(
        f"{path} is not Unicode, and was read as {best[1]}; if that is wrong, pass --encoding"
    )
    return best[2]
