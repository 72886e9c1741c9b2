"""Enrolling a lot: its workers judge, and this process signs and stores, batch by batch."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa

from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.outputs import result_writer
from bpcfast.lots.outputs.summary import Summary
from bpcfast.lots.prints.register import Arrivals, Outcome, Register
from bpcfast.lots.running import Run
from bpcfast.lots.tasks import Task
from bpcfast.lots.workers import Workers, batches, local_workers
from bpcfast.scoring.enrolment.grains import BATCH, Grains
from bpcfast.scoring.results import ENROLMENT, Row


class Enrolment(NamedTuple):
    summary: Summary
    outcomes: Counter[str | None]
    replaced: list[str]  # the ids of the first few


_MOST_NAMED = 20


def _changed(table: pa.Table, changes: list[Row]) -> pa.Table:
    """Every item has a change to its `ENROLMENT`, and few have any other."""
    columns = dict(zip(table.column_names, table.columns, strict=True))
    for name in set().union(*changes):
        earlier = table[name].to_pylist()
        columns[name] = [row.get(name, cell) for row, cell in zip(changes, earlier, strict=True)]
    return pa.table(columns, schema=table.schema)


def _signed_together(task: Task, lot: Lot, workers: Workers) -> Iterator[tuple[pa.Table, Arrivals]]:
    in_order = batches(task, lot, 0, workers)
    for number, group in itertools.groupby(in_order, lambda pair: pair[0].start // BATCH):
        pairs, items = list(group), range(len(lot))[number * BATCH :][:BATCH]
        table = pa.concat_tables(task.finish(lot, *pair) for pair in pairs)
        grains = Grains.joined([batch.grains for _, batch in pairs if batch.grains])
        yield table, Arrivals(lot.identities(items), grains)


def enrol_lot(task: Task, lot: Lot, register: Register, run: Run, results: str | None) -> Enrolment:
    done = Enrolment(Summary(task.model.parameters.baseline), Counter(), [])
    listeners: list[result_writer.Write] = [done.summary.add]
    with contextlib.ExitStack() as stack:
        stack.callback(register.store.close)
        if results is not None:
            writer = result_writer.open_writer(results, task.schema(lot))
            listeners.append(stack.enter_context(writer))
        workers = stack.enter_context(local_workers(task, lot))
        advance = stack.enter_context(run.progress.stage("Enrolling", len(lot), True))
        for table, arrivals in _signed_together(task, lot, workers):
            changes = register.enrol(arrivals)
            done.outcomes.update(outcomes := [change[ENROLMENT] for change in changes])
            replaced = [k for k, outcome in enumerate(outcomes) if outcome == Outcome.REPLACED]
            named = replaced[: _MOST_NAMED - len(done.replaced)]
            done.replaced.extend(table["id"][k].as_py() for k in named)
            table = _changed(table, changes)
            for listen in listeners:
                listen(table)
            advance(table.num_rows)
    return done
