"""Times as files hold them: ISO text in UTC, to the millisecond, which sorts as time does."""

import functools
import re
import time
from datetime import UTC, datetime, timedelta

from bpcfast.errors import BpcfastError

_A_DAY = re.compile(r"[0-9]{4}-?[0-9]{2}-?[0-9]{2}")


@functools.lru_cache(maxsize=1)
def _second(seconds: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(seconds))


def utc_now() -> str:
    seconds, milliseconds = divmod(time.time_ns() // 1_000_000, 1000)
    return f"{_second(seconds)}.{milliseconds:03}Z"


def in_utc(given: str | datetime, is_end: bool = False) -> str:
    """A time without an offset is in UTC already. A day that `is_end` counts whole."""
    try:
        moment = datetime.fromisoformat(given.strip()) if isinstance(given, str) else given
        if is_end and _A_DAY.fullmatch(str(given).strip()):
            moment += timedelta(days=1)
        moment = moment.astimezone(UTC) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        raise BpcfastError(
            f"{given!r} is no time; write 2027-03-01, or 2027-03-01T06:00+01:00"
        ) from None
    return f"{moment.replace(tzinfo=None).isoformat(timespec='milliseconds')}Z"


def for_people(time: str) -> str:
    return f"{time[:10]} {time[11:19]} UTC"
