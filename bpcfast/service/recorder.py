"""Between the event loop and the line: requests wait here for a reload, a lock or a commit.

The loop itself writes. Nothing can be answered during a commit anyway, and a thread for it would
add more than the commit takes. All that becomes ready meanwhile shares the next commit.
"""

import asyncio
import time
from collections.abc import Callable
from typing import TypeVar

from bpcfast.lots.files.database import LOCK_SECONDS
from bpcfast.scoring.results import Row
from bpcfast.service.journal.writing import Recorded
from bpcfast.service.line import Busy, Entry, Line, Unavailable
from bpcfast.service.messages import Request
from bpcfast.service.products.answering import Products

T = TypeVar("T")
_QUIET_TURNS, _ENOUGH = 3, 16  # of the loop, from a socket to a verdict; and answers for a commit
_RETRY = 0.005  # seconds


class Recorder:
    """Its methods raise `Unavailable`. It tells `count` of all that is newly recorded."""

    def __init__(self, line: Line, count: Callable[[list[Row]], None]) -> None:
        self.line, self._count = line, count
        self._waiting: list[tuple[Entry, asyncio.Future[Recorded], float]] = []  # with deadlines
        self._reloading = asyncio.Lock()

    async def reload(self, is_asked: bool = False) -> None:
        """New requests wait for it, and the loop goes on."""
        async with self._reloading:
            if is_asked or self.line.is_stale:
                await asyncio.to_thread(self.line.reload, is_asked)

    async def patiently(self, work: Callable[[], T], seconds: float = LOCK_SECONDS) -> T:
        """While another program holds a lock, only this waits."""
        deadline = time.monotonic() + seconds
        while True:
            try:
                return work()
            except Busy:
                if time.monotonic() > deadline:
                    raise
            await asyncio.sleep(_RETRY)

    async def admitted(self, asked: Request) -> tuple[Request, Products]:
        if self._reloading.locked() or self.line.is_stale:
            await self.reload()
        try:
            return self.line.admitted(asked)
        except Busy:
            return await self.patiently(lambda: self.line.admitted(asked))

    def _commit_when_quiet(self, waiting: int, quiet_turns: int) -> None:
        """A commit costs as much as several verdicts, so requests that are at hand join it."""
        quiet_turns = quiet_turns + 1 if len(self._waiting) == waiting else 0
        if quiet_turns < _QUIET_TURNS and len(self._waiting) < _ENOUGH:
            loop = asyncio.get_running_loop()
            loop.call_soon(self._commit_when_quiet, len(self._waiting), quiet_turns)
        else:
            self._commit_the_waiting()

    def _commit_the_waiting(self) -> None:
        waiting, self._waiting = [one for one in self._waiting if not one[1].cancelled()], []
        try:
            outcomes = self.line.record([entry for entry, _, _ in waiting])
        except Exception as error:
            now = time.monotonic()
            for one in waiting:
                if isinstance(error, Busy) and now < one[2]:
                    self._waiting.append(one)
                else:
                    one[1].set_exception(error)
            if isinstance(error, Busy) and len(self._waiting) < len(waiting):
                self.line.give_up(error)
            if self._waiting:
                asyncio.get_running_loop().call_later(_RETRY, self._commit_the_waiting)
            return
        for (_, future, _), outcome in zip(waiting, outcomes, strict=True):
            if isinstance(outcome, Unavailable):
                future.set_exception(outcome)
                continue
            future.set_result(outcome)
            if outcome.is_new:
                self._count(outcome.rows)

    def record(self, entry: Entry) -> asyncio.Future[Recorded]:
        loop = asyncio.get_running_loop()
        if not self._waiting:
            loop.call_soon(self._commit_when_quiet, 1, 0)
        self._waiting.append(
            (entry, future := loop.create_future(), time.monotonic() + LOCK_SECONDS)
        )
        return future
