"""Finding a journal's labels without reading the rest. See docs/formats.md.

Each label points to the one before with its serial, and a mark says that a lot or a minute occurs
in a span of labels. Plain indexes would add pages to every commit, and slow the service by a tenth.
"""

import sqlite3
from collections.abc import Iterator
from typing import NamedTuple

from bpcfast.imaging.barcodes.content import Identity
from bpcfast.lots.outputs.selection import TIME, as_text
from bpcfast.lots.templates.serial_lists import compared
from bpcfast.scoring.results import Row

LOTS = "lot", "batch"  # the senders' fields that get marks
SPAN, MINUTE = 16, len("2027-03-01T06:00")  # labels, and characters
ADD_MARK = "INSERT OR IGNORE INTO marks VALUES (?, ?, ?)"
_SIGHTINGS = """SELECT coalesce(sum(labels), 0), coalesce(max(latest * (product = ?3)), 0)
FROM sightings WHERE scope = ?1 AND serial = ?2 AND (product = ?3 OR '' IN (product, ?3))"""
_COUNT_IN = """INSERT INTO sightings VALUES (?1, ?2, ?3, ?4, ?5)
ON CONFLICT (scope, serial, product) DO UPDATE SET labels = labels + ?4, latest = ?5"""
_OF_A_SERIAL = """WITH RECURSIVE seen (number) AS (
    SELECT latest FROM sightings
    WHERE scope IN (SELECT '' UNION SELECT name FROM models) AND serial = ? AND latest > 0
    UNION SELECT earlier FROM seen JOIN labels USING (number) WHERE earlier > 0
    ORDER BY 1 DESC LIMIT ?)
SELECT number FROM seen ORDER BY number"""
# Each label with a serial is pointed to once: by a later one, or as the latest.
IS_WHOLE = """SELECT (SELECT total(number - earlier) FROM labels)
= (SELECT total(latest) FROM sightings)"""
Mark = tuple[str, str, int]


class SerialKey(NamedTuple):
    """Of the table `sightings`."""

    scope: str
    serial: str
    product: str  # empty for a label that names none, and so may be of any

    @staticmethod
    def of(row: Row, scope: str) -> "SerialKey | None":
        serial, product = compared(Identity(row.get("serial"), row.get("product")))
        return SerialKey(scope, serial, product or "") if serial else None

    def sightings(self, connection: sqlite3.Connection) -> tuple[int, int]:
        """How many labels may have been this item; and the number of its latest, or 0."""
        return connection.execute(_SIGHTINGS, self).fetchone()

    def note(self, connection: sqlite3.Connection, number: int, counts: bool) -> None:
        connection.execute(_COUNT_IN, (*self, counts, number))


def numbers_of(connection: sqlite3.Connection, serial: str, most: int = -1) -> list[int]:
    """Of the latest labels with this canonical serial, the oldest first."""
    return [number for (number,) in connection.execute(_OF_A_SERIAL, (serial, most))]


def marks_of(row: Row, number: int) -> Iterator[Mark]:
    first = number - (number - 1) % SPAN
    yield TIME, row[TIME][:MINUTE], first
    for name in LOTS:
        if name in row and (lot := as_text(row[name])):
            yield name, lot, first
