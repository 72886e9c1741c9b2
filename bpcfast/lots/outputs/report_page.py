"""The lot report as one self-contained HTML page. Its first screen says what was found."""

import html
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from importlib import resources
from string import Template
from typing import NamedTuple

from bpcfast import atomic, markup
from bpcfast.errors import printable
from bpcfast.lots.files.times import for_people, utc_now
from bpcfast.lots.outputs.lot_report import Ground, Objection, Report
from bpcfast.lots.outputs.roll_call import SeenLabel, Sighting
from bpcfast.lots.outputs.summary import kind_of_reason
from bpcfast.markup import and_more, counted
from bpcfast.reasons import FAKE, GENUINE, UNREADABLE
from bpcfast.scoring import results

_AT_THE_TOP, _LISTED, _SIGHTINGS, _DETAILS = 8, 200, 5, 10  # serials; labels; rows of one; lines
_OF_THE_LIST = {Ground.MISSING: "Missing serials", Ground.UNEXPECTED: "Serials not on the list"}
_TITLE = 70  # characters, so that it leaves a phone room for the rest


class Lead(NamedTuple):
    """The top of the page."""

    word: str  # a decision, if there is one
    is_good: bool
    advice: str
    objections: Sequence[Objection]
    allowed: Sequence[Objection] = ()  # by a rule
    remarks: Sequence[str] = ()
    signed: str = ""  # by whom, if it is part of a record


def page_of(title: str, sections: str) -> str:
    """The sections are markup."""
    skeleton = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    return Template(skeleton).substitute(title=markup.text(title), sections=sections)


def headline(report: Report, is_good: bool) -> str:
    labels = len(report.roll)
    fake, unread = (len(report.roll.with_verdict(verdict)) for verdict in (FAKE, UNREADABLE))
    if not labels:
        return "No label was pictured."
    if report.source.faults:
        return "The results have been changed."
    if fake:
        return f"{fake:,} of {counted(labels, 'label')} {'is' if fake == 1 else 'are'} fake."
    if hidden := len(report.other_fakes.of_this_lot):
        return f"A fake was found for {counted(hidden, 'serial')} of this lot, outside these rows."
    if unread:
        return f"No fake was found, but {unread:,} of {counted(labels, 'label')} could not be read."
    if not is_good:
        return f"No fake was found among {counted(labels, 'label')}."
    return "The label passed." if labels == 1 else f"All {labels:,} labels passed."


def _sentence(text: str) -> str:
    return html.escape(printable(f"{text[:1].upper()}{text[1:].removesuffix('.')}."))


def _objection(objection: Objection, kind: str, has_remedy: bool = True) -> str:
    serials, details = objection.serials, objection.details
    names = " ".join(map(markup.name, serials[:_AT_THE_TOP])) + and_more(len(serials), _AT_THE_TOP)
    lines = [f"<bdi>{_sentence(text)}</bdi>" for text in details[:_DETAILS]]
    lines += filter(None, [and_more(len(details), _DETAILS)])
    return "".join((
        f'<div class="{kind}"><p><b>{_sentence(objection.text)}</b> ',
        f"{objection.remedy * has_remedy}</p>",
        f'<p class="names">{names}</p>' * bool(serials),
        *(f'<p class="detail">{line}</p>' for line in lines),
        "</div>\n",
    ))  # fmt: skip


def _dates(report: Report) -> str:
    said, written = "", report.source.metadata.get(results.WRITTEN)
    if period := report.roll.period:
        said = f"Checked from {for_people(period[0])} to {for_people(period[1])}. "
    elif written:
        said = f"Checked on {for_people(written.decode())}. "
    return f"{said}Reported on {for_people(utc_now())}."


def _top(report: Report, lead: Lead) -> str:
    has_fakes = report.counts[FAKE] or report.other_fakes.of_this_lot
    is_grave = lead.word or report.source.faults or has_fakes
    tone = GENUINE if lead.is_good else FAKE if is_grave else UNREADABLE
    counts = (f'<div class="{v}"><b>{count:,}</b>{v}</div>' for v, count in report.counts.items())
    rows = counted(sum(report.counts.values()), "item")
    remarks, title = [*lead.remarks, *report.remarks()], report.source.title
    title = title if len(title) <= _TITLE else f"...{title[-_TITLE:]}"
    return "".join((
        f"<h1>Lot report: {markup.name(title)}</h1>\n",
        markup.notes([f"{_dates(report)} {lead.signed}"]),
        f'<div class="lead {tone}">',
        f"<strong>{lead.word}</strong>" * bool(lead.word),
        f"<b>{headline(report, lead.is_good)}</b><p>{lead.advice}</p></div>\n",
        *(_objection(one, "warning") for one in lead.objections),
        *(f'<p><bdi>{_sentence(remark)}</bdi></p>\n' for remark in remarks),
        "<h2>Allowed by the rule</h2>\n" * bool(lead.allowed),
        *(_objection(one, "allowed", has_remedy=False) for one in lead.allowed),
        f'<h2>The verdicts on {rows}</h2>\n<div class="counts">{"".join(counts)}</div>\n',
    ))  # fmt: skip


def _where(row: Sighting) -> list[str]:
    if row.time is None:
        return [row.id] * (row.id != row.serial and bool(row.serial))
    return [for_people(row.time), *[f"lane {row.lane}"] * bool(row.lane), row.model or ""]


def _entry(label: SeenLabel, *about: str) -> str:
    small = " ".join(map(markup.name, about))
    return f'<li><b>{markup.name(label.name)}</b> <span class="small">{small}</span></li>\n'


def _by_reason(labels: list[SeenLabel]) -> Iterable[str]:
    """The first of a reason code speaks for all."""
    groups = defaultdict[str, list[SeenLabel]](list)
    for label in labels:
        row = label.telling
        groups[kind_of_reason(row.reason, row.reason_code)].append(label)
    room, commonest = _LISTED, sorted(groups.values(), key=len, reverse=True)[: _DETAILS * 2]
    for number, group in enumerate(commonest):
        shown = group[: max(room // (len(commonest) - number), 1)]
        room -= len(shown)
        varies = len({label.telling.reason for label in group}) > 1
        yield f"<p>{counted(len(group), 'label')}. The reason{', for the first' * varies}: "
        yield f"{markup.name(group[0].telling.reason)}</p>\n<ul>"
        yield from (_entry(label, *_where(label.telling)) for label in shown)
        yield f"</ul>{_rest(len(group), len(shown))}"
    yield _rest(len(labels), sum(map(len, commonest)), " with other reasons")


def _rest(total: int, shown: int, what: str = "") -> str:
    more = and_more(total, shown, what).strip().capitalize()
    return f"<p><b>{more}.</b> The rows name them all.</p>\n" * bool(more)


def _with_histories(labels: list[SeenLabel]) -> Iterable[str]:
    yield "<ul>"
    for label in labels[:_LISTED]:
        shown = label.pictures[:_SIGHTINGS]
        seen = [" ".join((row.verdict, *(_where(row) or [row.id]))) for row in shown]
        yield _entry(label, f"{label.times:,} times:", *seen, and_more(label.times, len(shown)))
    yield f"</ul>{_rest(len(labels), _LISTED)}"


def _lists(report: Report, lead: Lead) -> Iterable[str]:
    roll = report.roll
    sections: dict[str, tuple[list[SeenLabel], Callable[..., Iterable[str]]]] = {
        "Fake labels": (roll.with_verdict(FAKE), _by_reason),
        "Labels that could not be read": (roll.with_verdict(UNREADABLE), _by_reason),
        "Serials that occur more than once": (roll.repeated, _with_histories),
        "Labels that passed at a retake": (roll.retaken, _with_histories),
    }
    for title, (labels, listed) in sections.items():
        if labels:
            yield f"<h2>{title}</h2>\n"
            yield from listed(labels)
    for one in (*lead.objections, *lead.allowed):
        if one.ground in _OF_THE_LIST and len(one.serials) > _AT_THE_TOP:
            names = " ".join(map(markup.name, one.serials[:_LISTED]))
            yield f'<h2>{_OF_THE_LIST[one.ground]}</h2>\n<p class="names">{names}'
            yield f"{and_more(len(one.serials), _LISTED)}</p>\n"


def page(report: Report, lead: Lead | None = None) -> str:
    if lead is None:
        objections = report.objections()
        advice = "Do not ship it yet. Here is why, and what to do:" if objections else ""
        is_good = not objections and len(report.roll) > 0
        lead = Lead("", is_good, advice or "Nothing speaks against this lot." * is_good, objections)
    models = (model.section(report.source.attests_its_model) for model in report.models)
    sections = "".join((_top(report, lead), *_lists(report, lead), *models))
    return page_of(f"Lot report: {report.source.title}", sections)


def save(report: Report, path: atomic.PathLike) -> None:
    atomic.write(path, page(report).encode(), keep_draft=True)
