"""Enrolling a lot: its workers judge, and this process signs and stores, batch by batch."""

import contextlib
from collections import Counter
from typing import NamedTuple

import pyarrow as pa

from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.outputs import result_writer
from bpcfast.lots.outputs.summary import Summary
from bpcfast.lots.prints.arrivals import ENROLMENT, Arrivals
from bpcfast.lots.prints.register import Outcome, Register
from bpcfast.lots.running import Run, carry_out
from bpcfast.lots.tasks import Task
from bpcfast.scoring.enrolment.enroller import BATCH
from bpcfast.scoring.results import Row


class Enrolment(NamedTuple):
    summary: Summary
    outcomes: Counter[str | None]
    replaced: list[str]  # the ids of the first few


_MOST_NAMED = 20


def _changed(table: pa.Table, changes: list[Row], schema: pa.Schema) -> pa.Table:
    """Every item has a change to its `ENROLMENT`, and few have any other."""
    columns = dict(zip(table.column_names, table.columns, strict=True))
    for name in set().union(*changes):
        earlier = [None] * len(changes) if name == ENROLMENT else table[name].to_pylist()
        columns[name] = [row.get(name, cell) for row, cell in zip(changes, earlier, strict=True)]
    return pa.table(columns, schema=schema)


def enrol_lot(task: Task, lot: Lot, register: Register, run: Run, results: str | None) -> Enrolment:
    judged, waiting = task.schema(lot), list[pa.Table]()
    schema = judged.set(judged.get_field_index(ENROLMENT), pa.field(ENROLMENT, pa.string()))
    done = Enrolment(Summary(task.model.parameters.baseline), Counter(), [])
    listeners: list[result_writer.Write] = [done.summary.add]

    def enrol(table: pa.Table) -> None:
        changes = register.enrol(Arrivals.of_column(table[ENROLMENT]))
        done.outcomes.update(outcomes := [change[ENROLMENT] for change in changes])
        replaced = [k for k, outcome in enumerate(outcomes) if outcome == Outcome.REPLACED]
        named = replaced[: _MOST_NAMED - len(done.replaced)]
        done.replaced.extend(table["id"][k].as_py() for k in named)
        table = _changed(table, changes, schema)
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
        if waiting[0].num_rows:
            enrol(waiting[0])
    return done
