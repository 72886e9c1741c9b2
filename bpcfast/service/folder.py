"""A watched folder: each picture in it is judged once, when it is whole.

The folder is listed again and again, because no events come from a network share. A file is read
once it has stopped changing. If it then looks unfinished, its upload may only have stalled, so it
gets more time before its verdict stands.
"""

import asyncio
import contextlib
import json
import os
import re
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bpcfast.errors import BpcfastError, Unreadable, valid_unicode
from bpcfast.imaging.formats import decode, signatures
from bpcfast.lots.files import access
from bpcfast.lots.files.listing import files_under, is_sidecar
from bpcfast.lots.files.names import natural, stem
from bpcfast.reasons import Reason
from bpcfast.service.line import Entry, Unavailable
from bpcfast.service.messages import FOLDER, SMALL, Picture, Request
from bpcfast.service.pools import Pools
from bpcfast.service.products.answering import Answer, Products
from bpcfast.service.products.plans import NamedPath
from bpcfast.service.recorder import Recorder

_SETTLED = 1.0  # seconds without a change, before a file is read
_PAUSE, _PAUSE_PER_LISTING = 0.2, 4  # seconds at least; and times as long as a listing took
# What FTP servers, rsync and browsers call a file until it is whole.
_DRAFT = re.compile(r"(?i)(^|/)[.~][^/]*$|\.(tmp|temp|part|partial|filepart|crdownload|upload)$")
_BLANK_END = bytes(4096)  # a copy to a share gets its full size first, and its content later
_UNFINISHED = Reason.BAD_FILE, Reason.UNFINISHED
_Judge = Callable[[Request, Products], Awaitable[Answer | None]]


class Watched(NamedTuple):
    path: str
    model: str  # empty if none is named
    patience: float  # seconds without a change, before an unfinished file gets its verdict


def _is_within(path: str, folder: str) -> bool:
    inner, outer = (os.path.join(os.path.realpath(one), "") for one in (path, folder))
    return inner.startswith(outer)


def watched_folders(
    given: Sequence[str], products: Products, journal: str | None, patience: float
) -> list[Watched]:
    folders: list[Watched] = []
    prints = [product.prints.path for product in products if product.prints]
    for name, path in map(NamedPath.of, given):
        if journal is None:
            raise BpcfastError("--watch needs --journal, which is where its verdicts go")
        if not os.path.isdir(path):
            raise BpcfastError(f"cannot watch {path}: it is not a folder")
        if inside := next((file for file in [journal, *prints] if _is_within(file, path)), None):
            raise BpcfastError(f"{inside} must lie outside {path}, where nothing is written")
        if any(_is_within(path, one.path) or _is_within(one.path, path) for one in folders):
            raise BpcfastError(
                f"{path} overlaps another watched folder; subfolders are watched too"
            )
        try:
            products.addressed(Request(Picture(b""), name))
        except BpcfastError as error:
            raise BpcfastError(f"{error}, as in --watch NAME={path}") from None
        folders.append(Watched(path, name, patience))
    return folders


class _Status(NamedTuple):
    modified: int
    size: int
    changed: int

    @property
    def version(self) -> str:
        return f"{self.size} {self.modified} {self.changed}"


@dataclass
class _Arrival:
    name: str  # its path below the folder
    status: _Status
    since: float  # when it was first seen with this status
    due: float  # a listing that begins after this time may queue it
    is_queued: bool = False

    def put_off(self, seconds: float) -> None:
        self.due, self.is_queued = time.monotonic() + seconds, False


def _status(path: str) -> _Status:
    """A link that leads nowhere has one too, so that it gets its row."""
    try:
        status = os.stat(path)
    except OSError:
        status = os.lstat(path)
    return _Status(status.st_mtime_ns, status.st_size, status.st_ctime_ns)


def _could_be_a_picture(path: str) -> bool:
    if path.lower().endswith(decode.IMAGE_SUFFIXES) or signatures.format_of(access.head(path)):
        return True
    if os.path.isdir(path):  # it is listed as a file if what it holds cannot be seen
        return not os.access(path, os.R_OK | os.X_OK)
    own = os.path.splitext(path)[0]
    beside = (own + case(suffix) for suffix in decode.IMAGE_SUFFIXES for case in (str, str.upper))
    accompanies = own.lower().endswith(decode.IMAGE_SUFFIXES) or any(map(os.path.exists, beside))
    return not is_sidecar(path, accompanies)


class Folder:
    def __init__(self, watched: Watched, pools: Pools, recorder: Recorder) -> None:
        self._watched, self._path = watched, os.path.abspath(watched.path)
        self._real_path = os.path.realpath(watched.path)  # whichever link leads there
        self._pools, self._recorder, self._line = pools, recorder, recorder.line
        with self._line.journal(False) as journal:  # the version of each file that needs no more
            self._done = journal.judged_files(self._path)
        self._unnoted: dict[str, str | None] = {}  # changes to those, which the journal lacks
        self._arrivals: dict[str, _Arrival] = {}
        self._small, self._large = asyncio.Queue[_Arrival](), asyncio.Queue[_Arrival]()
        self.name = valid_unicode(watched.path)

    def waiting(self) -> int:
        return len(self._arrivals)

    def _list(self) -> tuple[dict[str, _Status], list[str]]:
        """The files that are new or changed, and those that have gone."""
        names, changed = set(files_under(self._path)), {}
        for name in names:
            with contextlib.suppress(OSError):
                status = _status(os.path.join(self._path, name))
                if self._done.get(name) != status.version:
                    changed[name] = status
        return changed, [name for name in list(self._done) if name not in names]

    def _queue_the_settled(self, changed: dict[str, _Status], listed_at: float) -> None:
        before, now, self._arrivals = self._arrivals, time.monotonic(), {}
        for name, status in changed.items():
            is_known = name in before and before[name].status == status
            if self._done.get(name) != status.version:
                self._arrivals[name] = (
                    before[name] if is_known else _Arrival(name, status, now, now + _SETTLED)
                )
        ripe = [a for a in self._arrivals.values() if not a.is_queued and listed_at >= a.due]
        for arrival in sorted(ripe, key=lambda a: (a.status.modified, natural(a.name))):
            arrival.is_queued = True
            (self._small if arrival.status.size <= SMALL.bytes else self._large).put_nowait(arrival)

    def _note_the_done(self) -> None:
        """If this is lost, the files are read again, but their answers are in the journal."""
        notes, self._unnoted = self._unnoted, {}
        if notes:
            with contextlib.suppress(Unavailable), self._line.journal() as journal:
                journal.note_files(self._path, notes.items())

    async def _keep_listing(self) -> None:
        source = f"the watched folder {self._watched.path}"
        while True:
            start = time.monotonic()
            try:
                changed, gone = await asyncio.to_thread(self._list)
                self._line.products.addressed(Request(Picture(b""), self._watched.model))
            except BpcfastError as error:  # a share may be away for a while
                self._line.note_trouble(source, str(error))
            else:
                self._line.note_trouble(source, None)
                self._queue_the_settled(changed, start)
                for name in gone:
                    self._unnoted[name] = None
                    del self._done[name]
            self._note_the_done()
            await asyncio.sleep(max(_PAUSE, _PAUSE_PER_LISTING * (time.monotonic() - start)))

    def _request(self, name: str, data: bytes) -> Request:
        picture = Picture(data, valid_unicode(os.path.join(self._watched.path, name)))
        return Request(
            picture=picture,
            model=self._watched.model,
            file_serial=valid_unicode(stem(name)),
            id=valid_unicode(name[: name.rfind("/") + 1] + stem(name)),
            key=json.dumps([os.path.join(self._real_path, name)]),
            is_file=True,
            client=FOLDER,
            lane=self.name,
        )

    def _read(self, arrival: _Arrival) -> tuple[Request, Unreadable | None] | None:
        """None for a file that is no picture. Raises `OSError` if it is not what was listed."""
        path, data, problem = os.path.join(self._path, arrival.name), b"", None
        if not _could_be_a_picture(path):
            return None
        try:
            data = access.read_bytes(path)
        except Unreadable as error:
            problem = error
        if _status(path) != arrival.status:
            raise OSError("it has changed")
        return self._request(arrival.name, data), problem

    def _finish(self, arrival: _Arrival) -> None:
        self._done[arrival.name] = self._unnoted[arrival.name] = arrival.status.version

    async def _admitted(self, asked: Request, name: str) -> tuple[Request, Products]:
        request, products = await self._recorder.admitted(asked)
        if products[request.model].task.options.pair_by == "folder":
            folder = os.path.basename(os.path.dirname(os.path.join(self._path, name)))
            request = request._replace(serial=valid_unicode(folder))
        return request, products

    async def _judge(self, arrival: _Arrival, judge: _Judge) -> None:
        patience_left = arrival.since + self._watched.patience - time.monotonic()
        if (read := await asyncio.to_thread(self._read, arrival)) is None:
            return self._finish(arrival)
        asked, problem = read
        is_draft = _DRAFT.search(arrival.name) or asked.picture.data.endswith(_BLANK_END)
        if patience_left > 0 and (problem or is_draft):
            return arrival.put_off(_SETTLED if problem else patience_left)
        request, products = await self._admitted(asked, arrival.name)
        if not self._line.recorded(request):
            answer = (
                products.unreadable(request, problem) if problem else await judge(request, products)
            )
            if answer is None:
                return self._large.put_nowait(arrival)
            if patience_left > 0 and any(r["reason_code"] in _UNFINISHED for r in answer.rows):
                return arrival.put_off(patience_left)
            await self._recorder.record(Entry(request, answer, products))
        # A file that could not be read has its row by now, but it may yet become readable.
        return arrival.put_off(self._watched.patience) if problem else self._finish(arrival)

    async def _keep_judging(self, queue: asyncio.Queue[_Arrival], judge: _Judge) -> None:
        while True:
            arrival = await queue.get()
            try:
                await self._judge(arrival, judge)
            except (OSError, BpcfastError):
                arrival.put_off(_SETTLED)

    async def watch(self) -> None:
        """Until it is cancelled."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_listing())
            tasks.create_task(self._keep_judging(self._small, self._pools.answer_if_small))
            tasks.create_task(self._keep_judging(self._large, self._pools.answer_large))
