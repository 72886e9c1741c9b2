"""Watching each lane of a line: for drift, rejects, a frozen camera, and silence."""

import contextlib
import functools
import itertools
import math
import time
from collections import Counter, OrderedDict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import NamedTuple

from bpcfast.errors import printable
from bpcfast.lots.files.names import canonical
from bpcfast.reasons import GENUINE, UNREADABLE, Reason
from bpcfast.scoring import drift
from bpcfast.scoring.model import Model
from bpcfast.scoring.results import Row

KINDS = DRIFT, REJECTS, FROZEN, SILENT = "drift", "rejects", "frozen", "silent"
SILENCE = 60.0  # seconds, by default
_USUAL_GAPS, _TO_BE_KNOWN = 10, 10  # times its longest recent pause; and pictures of a new lane
_FORGOTTEN = 7 * 24 * 3600  # seconds of silence, after which a lane is taken to be retired
_MOST_LANES, _MOST_PICTURES = 256, 4096
_SUDDEN, _STEADY, _CALM = 25, 200, 35  # windows of labels
_BY_CHANCE, _CALM_BY_CHANCE = 1e-7, 0.04  # that a sound lane has so many rejects in a window
_USUAL_REJECTS = 0.02, 0.2  # the least and the most that a calibration is taken to foretell
_MOVED_ON = 25  # labels of other models, after which a model's alarms on that lane have ended
_REPEATED: Row = {
    "verdict": UNREADABLE,
    "reason": "this is the same picture as one that came under another serial. Check the camera "
    "and the serial, and take a new picture",
    "reason_code": Reason.REPEATED_PICTURE.value,
    "p_value": None,
}


class Alarm(NamedTuple):
    kind: str
    lane: str | None
    model: str | None  # None if it is of the whole lane, or of the whole station
    text: str

    @property
    def where(self) -> str:
        named = (("lane", self.lane and printable(self.lane)), ("model", self.model))
        return ", ".join(f"{noun} {name}" for noun, name in named if name)

    def __str__(self) -> str:
        return f"{self.where}: {self.text}" if self.where else self.text


@functools.lru_cache
def _too_many(labels: int, share: float, chance: float) -> int:
    """The fewest rejects among so many that have at most this chance."""
    each = [
        math.comb(labels, k) * share**k * (1 - share) ** (labels - k) for k in range(labels + 1)
    ]
    return labels + 1 - sum(tail <= chance for tail in itertools.accumulate(reversed(each)))


class _RejectWatch:
    def __init__(self, model: Model) -> None:
        held_out, (least, most) = model.certificate.originals, _USUAL_REJECTS
        usual = min(max(held_out.errors / held_out.items, least), most)
        self._limits = {size: _too_many(size, usual, _BY_CHANCE) for size in (_SUDDEN, _STEADY)}
        self._calm = _too_many(_CALM, usual, _CALM_BY_CHANCE)
        self._rejects = deque[tuple[int, str, str]](maxlen=_STEADY)  # number, code and reason
        self._labels = 0
        self.warning: str | None = None

    def _among_the_latest(self, labels: int) -> list[tuple[int, str, str]]:
        return [reject for reject in self._rejects if reject[0] > self._labels - labels]

    def _worded(self, labels: int) -> str:
        rejects = self._among_the_latest(labels)
        ((code, _),) = Counter(code for _, code, _ in rejects).most_common(1)
        reason = next(reason for _, own, reason in reversed(rejects) if own == code)
        return (
            f"{len(rejects)} of the last {min(labels, self._labels)} labels were rejected. The "
            f"commonest reason is {code}: {reason}"
        )

    def add(self, row: Row) -> None:
        self._labels += 1
        if row["verdict"] != GENUINE:
            self._rejects.append((self._labels, row["reason_code"], row["reason"]))
        elif self.warning is None:
            return
        if len(self._among_the_latest(_CALM)) < self._calm:
            if self.warning:  # what came before it was mended must not raise it again
                self._rejects.clear()
            self.warning = None
            return
        beyond = (n for n, most in self._limits.items() if len(self._among_the_latest(n)) >= most)
        if size := next(beyond, _CALM if self.warning else 0):
            self.warning = self._worded(size)


class _ModelWatch:
    """Of one model on one lane."""

    def __init__(self, model: Model) -> None:
        self.fingerprint, self.latest = model.fingerprint, 0  # the lane's count at its last label
        self.drift, self.rejects = drift.LaneDrift(model.parameters.baseline), _RejectWatch(model)

    def add(self, row: Row) -> None:
        self.drift.add_one(
            *[math.nan if row[name] is None else row[name] for name in drift.COLUMNS]
        )
        self.rejects.add(row)


class _LaneWatch:
    def __init__(self, name: str | None) -> None:
        self.name, self.labels, self.repeats = name, 0, drift.RepeatWatch()
        self.models: dict[str, _ModelWatch] = {}
        self.heard_at, self._gaps = time.monotonic(), deque[float](maxlen=_TO_BE_KNOWN)
        self.silence: str | None = None

    def hear(self, picture: Hashable) -> None:
        now = time.monotonic()
        if self.silence is None:
            self._gaps.append(now - self.heard_at)
        else:  # the lane may have slowed down for good
            self._gaps.append(self._usual_gap * 2)
        self.heard_at, self.silence = now, None
        self.repeats.add(picture)

    @property
    def _usual_gap(self) -> float:
        return max(self._gaps, default=0)

    def listen(self, least: float) -> None:
        """Only a named lane is a camera, and expected to go on."""
        quiet = time.monotonic() - self.heard_at
        is_known = self.name is not None and len(self._gaps) == _TO_BE_KNOWN
        if is_known and quiet > max(least, _USUAL_GAPS * self._usual_gap):
            since = time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(time.time() - quiet))
            self.silence = self.silence or (
                f"silent: no picture has come since {since} UTC. If the lane runs, its items are "
                "not being checked"
            )

    def add(self, row: Row, model: Model) -> None:
        watch = self.models.get(row["model"])
        if watch is None or watch.fingerprint != model.fingerprint:
            watch = self.models[row["model"]] = _ModelWatch(model)
        self.labels = watch.latest = self.labels + 1
        watch.add(row)

    def alarms(self) -> Iterator[Alarm]:
        for kind, text in ((FROZEN, self.repeats.warning), (SILENT, self.silence)):
            if text:
                yield Alarm(kind, self.name, None, text)
        for model, watch in self.models.items():
            for kind, text in ((REJECTS, watch.rejects.warning), (DRIFT, watch.drift.warning)):
                if text and self.labels - watch.latest < _MOVED_ON:
                    yield Alarm(kind, self.name, model, text)


def _pixels(row: Row) -> Hashable | None:
    """Equal for the same pixels, whatever file they came in."""
    return (row["sharpness"], row["contrast"]) if row["contrast"] else None


class LineWatch:
    """For one thread at a time. Each alarm is said when it begins, and when it ends."""

    def __init__(self, say: Callable[[str], None], silence: float = SILENCE) -> None:
        self._say, self._silence = say, silence
        self._lanes: dict[str | None, _LaneWatch] = {}
        self._alarms: dict[Hashable, list[Alarm]] = {}  # by their lane or other source, if any
        self._serials = OrderedDict[Hashable, str]()  # of the latest pictures that got a verdict

    def refuse_repeats(self, rows: Iterable[Row]) -> None:
        """A picture shows one print, so it vouches for one serial. It changes the rows."""
        for row in rows:
            if row["verdict"] != UNREADABLE and row.get("serial") and (pixels := _pixels(row)):
                serial = canonical(row["serial"])
                if self._serials.setdefault(pixels, serial) != serial:
                    row |= _REPEATED | ({"retake": True} if "retake" in row else {})
                self._serials.move_to_end(pixels)
                if len(self._serials) > _MOST_PICTURES:
                    self._serials.popitem(last=False)

    def note(self, source: Hashable, alarms: list[Alarm]) -> None:
        """These are now all the alarms of that source."""
        if not (before := self._alarms.pop(source, [])) and not alarms:
            return
        if alarms:
            self._alarms[source] = alarms
        now, then = ({_identity(alarm): alarm for alarm in some} for some in (alarms, before))
        for key in [key for key in then if key not in now]:
            where = f" of {then[key].where}" if then[key].where else ""
            self._say(f"cleared: the alarm `{then[key].kind}`{where}")
        for key in [key for key in now if key not in then]:
            self._say(f"warning: {str(now[key]).removesuffix('.')}.")

    @contextlib.contextmanager
    def in_silence(self) -> Iterator[None]:
        """For labels of the past. Only the alarms that they leave standing are said."""
        say, self._say = self._say, lambda _: None
        yield
        self._say = say
        for alarm in self.alarms:
            say(f"warning: {alarm}.")

    def _lane(self, name: str | None) -> _LaneWatch:
        if name not in self._lanes:
            if len(self._lanes) >= _MOST_LANES:
                self._forget(min(self._lanes.values(), key=lambda lane: lane.heard_at))
            self._lanes[name] = _LaneWatch(name)
        return self._lanes[name]

    def _forget(self, lane: _LaneWatch) -> None:
        self.note(self._lanes.pop(lane.name), [])

    def follow(self, name: str | None, rows: list[Row], model_of: Callable[[str], Model]) -> None:
        """The rows of one picture. Each gets its `drift` and its `lane_alarm`."""
        lane = self._lane(name)
        lane.hear(_pixels(rows[0]) or rows[0].get("sha256") or object())
        for row in rows:
            lane.add(row, model_of(row["model"]))
        self.note(lane, alarms := list(lane.alarms()))
        text = "; ".join(map(str, alarms)) if alarms else None
        for row in rows:
            row["drift"], row["lane_alarm"] = lane.models[row["model"]].drift.warning, text

    def listen(self) -> None:
        """For silence. Call it every second or so."""
        for lane in list(self._lanes.values()):
            lane.listen(self._silence)
            self.note(lane, list(lane.alarms()))
            if time.monotonic() - lane.heard_at > _FORGOTTEN:
                self._forget(lane)

    def keep_only(self, fingerprints: dict[str, str]) -> None:
        """The watches of these models, by their names."""
        for lane in self._lanes.values():
            models = lane.models.items()
            lane.models = {k: one for k, one in models if fingerprints.get(k) == one.fingerprint}
            self.note(lane, list(lane.alarms()))

    @property
    def alarms(self) -> list[Alarm]:
        return [alarm for some in self._alarms.values() for alarm in some]

    def alarms_for(self, lane: str | None) -> list[Alarm]:
        """Its own, the station's, and those of silent lanes, which get no answer to show them."""
        return [
            alarm
            for alarm in self.alarms
            if alarm.lane == lane or alarm.kind not in (DRIFT, REJECTS, FROZEN)
        ]

    @property
    def lanes(self) -> dict[str | None, list[str]]:
        """With the models that each has used."""
        return {name: list(lane.models) for name, lane in self._lanes.items()}

    def shifts(self, model: str) -> drift.Shifts | None:
        """Of the lane on which it has drifted the most."""
        watches = (lane.models[model] for lane in self._lanes.values() if model in lane.models)
        found = filter(None, (watch.drift.shifts() for watch in watches))
        return max(found, key=lambda one: max(map(abs, one.deviations)) / one.limit, default=None)


def _identity(alarm: Alarm) -> Hashable:
    """The figures of a lane's alarm change while it lasts."""
    return alarm[:3] if alarm.kind in KINDS else alarm
