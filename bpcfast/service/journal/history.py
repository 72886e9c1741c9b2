"""What is known of one serial: each time it was seen, and whether it is enrolled."""

from collections.abc import Iterator

from bpcfast import markup
from bpcfast.imaging.barcodes.content import Identity
from bpcfast.lots.enrolled import PrintStore
from bpcfast.lots.files.times import for_people
from bpcfast.scoring.results import ENROLMENT, Row

ENROLLED, WITHDRAWN, NOT_ENROLLED = STATES = "enrolled", "withdrawn", "not_enrolled"
_HEADER = "time", "verdict", "model", "lane", "lot", "id", "reason"


def state_in(prints: PrintStore, item: Identity) -> str:
    """As of now. Raises `CannotStore`."""
    with prints.transaction(writes=False):
        found = prints.look_up([item])[0].candidates()
    if not found:
        return NOT_ENROLLED
    return WITHDRAWN if all(one.is_withdrawn for one in found) else ENROLLED


def _as_the_rows_tell(rows: list[Row]) -> str:
    advice = "--enrolled FILE tells how it is now"
    for row in reversed(rows):
        if row["reason_code"] in STATES:
            state = row["reason_code"].replace("_", " ")
            return f"It was {state} on {for_people(row['time'])}; {advice}."
        if row.get(ENROLMENT) or row.get("grain_match") is not None:
            return f"It was enrolled on {for_people(row['time'])}; {advice}."
    return f"The journal does not show it as enrolled; {advice}."


def lines(serial: str, rows: list[Row], state: str | None) -> Iterator[str]:
    """For a terminal. The `state` is that in a file of prints, if one was given."""
    yield (
        f"{serial} was seen {markup.counted(len(rows), 'time')}."
        if rows
        else f"{serial} was not seen."
    )
    cells = [[for_people(r["time"]), *(str(r.get(n) or "") for n in _HEADER[1:])] for r in rows]
    yield from markup.columns([_HEADER, *cells]) if rows else ()
    yield f"It is {state.replace('_', ' ')}." if state else _as_the_rows_tell(rows)
