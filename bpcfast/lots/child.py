"""A process on this machine that answers one request at a time. It never imports the user's script.

A fork starts in milliseconds, with all data and kernels at hand. It is safe only on Linux, and
while no other thread could hold a lock. Elsewhere a new Python starts, which takes about a second.
"""

import contextlib
import functools
import gc
import io
import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import IO, Any, NoReturn

from bpcfast.lots.templates.key import Key

_READY = b"\0bpcfast worker\n"  # Python may have printed anything before it
_SERVE = "import sys; sys.path[:] = sys.argv[1:]; from bpcfast.lots.child import serve; serve()"
_PIPE_ERRORS = OSError, EOFError, ValueError, pickle.UnpicklingError


class Died(Exception):
    """The process has ended without an answer."""


class _Pickler(pickle.Pickler):
    """A key goes through the private pipe whole: its file may be gone, or have been a pipe."""

    def reducer_override(self, value: Any) -> Any:
        is_key = isinstance(value, Key)
        return (Key, (value.path, value.shape, value.secret)) if is_key else NotImplemented


def pickled(value: Any) -> bytes:
    _Pickler(content := io.BytesIO()).dump(value)
    return content.getvalue()


def _send(value: Any, pipe: IO[bytes]) -> None:
    _Pickler(pipe, pickle.HIGHEST_PROTOCOL).dump(value)
    pipe.flush()


def can_fork() -> bool:
    return sys.platform == "linux" and threading.active_count() == 1


def can_start_python() -> bool:
    is_python = os.path.basename(sys.executable or "").lower().startswith("python")
    return is_python and not getattr(sys, "frozen", False)


def _answer_all(requests: IO[bytes], answers: IO[bytes], answer: Callable[[Any], Any]) -> NoReturn:
    """Until the parent ends, however it does."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if "cv2" in sys.modules:  # its threads did not come along
            sys.modules["cv2"].setNumThreads(0)
        while requests.peek(1):  # type: ignore[attr-defined]
            _send(answer(pickle.load(requests)), answers)
    finally:
        os._exit(0)


def serve() -> NoReturn:
    """What a new Python runs. Its first message is the function that answers all others."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # no library's output may pass for an answer
    answers.write(_READY)
    answers.flush()
    _answer_all(sys.stdin.buffer, answers, pickle.load(sys.stdin.buffer))


class Child:
    """For one thread at a time."""

    def __init__(self, answer: Callable[[Any], Any], others: "Sequence[Child] | None") -> None:
        """It is forked if it is told the `others`, whose pipes it must close."""
        self._answer, self._process = answer, None
        self._pipes: list[Any]
        if others is None:
            alone = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"), "1")
            line, pipe = [sys.executable, "-c", _SERVE, *map(str, sys.path)], subprocess.PIPE
            self._process = subprocess.Popen(line, stdin=pipe, stdout=pipe, env=os.environ | alone)
            self.pid, self._pipes = self._process.pid, [self._process.stdin, self._process.stdout]
            return
        (its_requests, requests), (answers, its_answers) = os.pipe(), os.pipe()
        self._pipes = [os.fdopen(requests, "wb"), os.fdopen(answers, "rb")]
        with open(its_requests, "rb") as reading, open(its_answers, "wb") as writing:
            with warnings.catch_warnings(action="ignore"):  # of libraries' idle threads
                self.pid = os.fork()
            if not self.pid:
                gc.freeze()  # or the collector would copy every page of the parent
                for child in (self, *others):
                    child._close_pipes()
                _answer_all(reading, writing, answer)

    @property
    def is_forked(self) -> bool:
        return self._process is None

    @functools.cached_property
    def is_ready(self) -> bool:
        """It waits for a new Python, and is false if that could not start."""
        requests, answers = self._pipes
        if self.is_forked:
            return True
        with contextlib.suppress(*_PIPE_ERRORS):
            if any(line.endswith(_READY) for line in answers):
                _send(self._answer, requests)
                return True
        return False

    def ask(self, request: Any) -> Any:
        """Raises `Died`."""
        requests, answers = self._pipes
        with contextlib.suppress(*_PIPE_ERRORS):
            if self.is_ready:
                _send(request, requests)
                return pickle.load(answers)
        raise Died

    def _close_pipes(self) -> None:
        for pipe in self._pipes:
            with contextlib.suppress(OSError):
                pipe.close()

    def kill(self) -> None:
        with contextlib.suppress(OSError):
            os.kill(self.pid, getattr(signal, "SIGKILL", signal.SIGTERM))

    def close(self) -> None:
        self._close_pipes()
        with contextlib.suppress(ChildProcessError):  # the program may reap children itself
            self._process.wait() if self._process else os.waitpid(self.pid, 0)
