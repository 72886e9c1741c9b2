"""What a lot may have and still be released. docs/release.md describes its TOML file."""

import re
from fractions import Fraction
from typing import Any, NamedTuple

from bpcfast.lots.files.settings import SettingsFile
from bpcfast.lots.outputs.lot_report import Ground

FORMAT_VERSION = 1
_TOP = "version", "most_rejected", "allow", "sample"
_OF_A_SAMPLE = "lot_size", "most_bad", "confidence"
_ALLOWABLE = Ground.REPEATED, Ground.UNEXPECTED, Ground.ALARM, Ground.MODEL, Ground.UNCHECKED
_PER_CENT = re.compile(r"\s*([0-9]+(?:[.,][0-9]+)?)\s*%\s*")
_DEFAULT = """# The default rule. It holds a lot for any fake, any missing, repeated or unexpected
# serial, any label without a genuine picture, an alarm during the lot, or a model that warns.
version = 1
most_rejected = 0
allow = []
"""


class SamplingPlan(NamedTuple):
    most_bad: Fraction  # the share of the whole lot that would not pass
    confidence: Fraction
    lot_size: int | None  # by default, that of the list of serials


class ReleaseRule(NamedTuple):
    most_rejected: Fraction = Fraction(0)  # the share of labels that may be unreadable
    allow: frozenset[str] = frozenset()  # grounds
    sample: SamplingPlan | None = None
    text: str = _DEFAULT


def _share(file: SettingsFile, given: Any, *where: str) -> Fraction:
    """A bare 1 could mean 1 %, and 0.5 half a per cent. So a large share needs its sign."""
    if isinstance(given, str) and (found := _PER_CENT.fullmatch(given)):
        share = Fraction(found[1].replace(",", ".")) / 100
    elif type(given) in (int, float) and 0 <= given < (1 if where[-1] == "confidence" else 0.1):
        share = Fraction(str(given))
    else:
        file.refuse(f'write {where[-1]} with its sign and in quotes, such as "0.5 %"', *where)
    if share >= 1 or (where[-1] == "confidence" and share < Fraction(1, 2)):
        file.refuse(f"{where[-1]} cannot be {float(100 * share):g} %", *where)
    return share


def _sample(file: SettingsFile, given: Any) -> SamplingPlan:
    if not isinstance(given, dict):
        file.refuse("begin it as [sample], with its settings below that", "sample")
    file.check_names(given, _OF_A_SAMPLE, "sample")
    if "most_bad" not in given:
        file.refuse('a sample needs most_bad, such as "1 %"', "sample")
    if "most_rejected" in file.tables:
        file.refuse("a sample is judged by its most_bad alone", "most_rejected")
    if (size := given.get("lot_size")) is not None and (type(size) is not int or size < 1):
        file.refuse("lot_size is a whole number, without quotes", "sample", "lot_size")
    return SamplingPlan(
        _share(file, given["most_bad"], "sample", "most_bad"),
        _share(file, given.get("confidence", 0.95), "sample", "confidence"),
        size,
    )


def read_rule(path: str | None) -> ReleaseRule:
    """Raises `BpcfastError`, which names the line."""
    if path is None:
        return ReleaseRule()
    file = SettingsFile(path, _TOP)
    file.check_top(FORMAT_VERSION)
    allow = file.tables.get("allow", [])
    for ground in (allow := allow if isinstance(allow, list) else [allow]):
        if ground not in _ALLOWABLE:
            file.refuse(f"a rule can allow only {', '.join(_ALLOWABLE)}; not {ground}", "allow")
    return ReleaseRule(
        _share(file, file.tables.get("most_rejected", 0), "most_rejected"),
        frozenset(allow),
        _sample(file, file.tables["sample"]) if "sample" in file.tables else None,
        "\n".join(file.lines),
    )
