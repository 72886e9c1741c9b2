"""A journal as a file of results, and as a report."""

import os

from bpcfast.errors import BpcfastError
from bpcfast.lots.outputs import result_writer
from bpcfast.lots.outputs.report import Report
from bpcfast.progress import Progress
from bpcfast.scoring.model import load_model
from bpcfast.service.journal.reading import RecordedModel, Snapshot, snapshot


def _chosen(journal: Snapshot, model: str | None) -> list[RecordedModel]:
    """By a name that it was served under, or by its file."""
    is_name = any(recorded.name == model for recorded in journal.models)
    if model is not None and not is_name and os.path.isfile(model):
        model = load_model(model).fingerprint
    return journal.chosen(model)


def write_results(path: str, output: str, model: str | None, progress: Progress) -> int:
    """Returns the number of labels."""
    if result_writer.is_parts(output):
        raise BpcfastError(f"a journal is exported to one file, and {output} is a folder")
    with snapshot(path) as journal:
        models = _chosen(journal, model)
        labels = sum(recorded.labels for recorded in models)
        writer = result_writer.open_writer(output, journal.schema(models))
        with writer as write, progress.stage("Exporting", labels) as advance:
            for table in journal.tables(models):
                write(table)
                advance(table.num_rows)
    return labels


def reports_of(path: str, model: str | None) -> list[Report]:
    """One for each model, since each has its own certificate."""
    with snapshot(path) as journal:
        models, reports = _chosen(journal, model), []
        for recorded in models:
            title = f"{path}, model {recorded.name}" if len(journal.models) > 1 else path
            reports.append(report := Report(journal.schema([recorded]).metadata, title))
            for table in journal.tables([recorded]):
                report.add(table)
    return reports
