"""Enrolling a lot: its workers judge, and this process signs and stores, batch by batch."""

import contextlib
from collections import Counter
from typing import NamedTuple

import pyarrow as pa

from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.outputs import result_writer
from bpcfast.lots.outputs.summary import Summary
from bpcfast.lots.prints.register import ENROLMENT, Register
from bpcfast.lots.running import Run, carry_out
from bpcfast.lots.tasks import Task
from bpcfast.scoring.enrolment.enroller import BATCH
from bpcfast.scoring.results import Row


class Enrolment(NamedTuple):
    summary: Summary
    outcomes: Counter[str]
    replaced: list[str]  # the ids of the first few


_MOST_NAMED = 20
_CHANGED = "id", "verdict", "reason", "reason_code", "p_value", ENROLMENT


def _with_rows(table: pa.Table, rows: list[Row], schema: pa.Schema) -> pa.Table:
    """The user's own columns stay as they are."""
    changed = pa.Table.from_pylist(rows, pa.schema(map(schema.field, _CHANGED)))
    return pa.table([(changed if k in _CHANGED else table)[k] for k in schema.names], schema=schema)


def enrol_lot(task: Task, lot: Lot, register: Register, run: Run, results: str | None) -> Enrolment:
    judged, waiting = task.schema(lot), list[pa.Table]()
    schema = judged.set(judged.get_field_index(ENROLMENT), pa.field(ENROLMENT, pa.string()))
    done = Enrolment(Summary(task.model.parameters.baseline), Counter(), [])
    listeners: list[result_writer.Write] = [done.summary.add]

    def enrol(table: pa.Table) -> None:
        register.enrol(rows := table.select(_CHANGED).to_pylist())
        done.outcomes.update(row[ENROLMENT] for row in rows if row[ENROLMENT])
        replaced = [row["id"] for row in rows if row[ENROLMENT] == "replaced"]
        done.replaced.extend(replaced[: _MOST_NAMED - len(done.replaced)])
        table = _with_rows(table, rows, schema)
        for listen in listeners:
            listen(table)

    def gather(table: pa.Table) -> None:
        """Batches are equal whatever the workers' pace, so that the signatures are too."""
        rest = pa.concat_tables([*waiting, table])
        while rest.num_rows >= BATCH:
            enrol(rest.slice(0, BATCH))
            rest = rest.slice(BATCH)
        waiting[:] = [rest]

    with contextlib.ExitStack() as stack:
        stack.callback(register.store.close)
        if results is not None:
            listeners.append(stack.enter_context(result_writer.open_writer(results, schema)))
        carry_out(task, lot, run, "Enrolling", [gather])
        enrol(waiting[0])
    return done
