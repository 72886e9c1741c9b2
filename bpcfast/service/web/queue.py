"""Room for the pictures that are arriving or waiting. Large ones cannot take it from small ones."""

from collections import Counter
from http import HTTPStatus

from starlette.exceptions import HTTPException

_SMALL, _LARGE = "small", "large"
_MOST_LARGE = 8


class Queue:
    def __init__(self, most: int) -> None:
        self.most, self.taken = {_SMALL: most, _LARGE: min(most, _MOST_LARGE)}, Counter[str]()


class Place:
    """Of one picture, until the `with` block ends."""

    def __init__(self, queue: Queue) -> None:
        self._queue, self._kind = queue, ""

    def take(self, is_large: bool) -> None:
        """It gives up its place of the other kind."""
        if (kind := _LARGE if is_large else _SMALL) == self._kind:
            return
        if self._queue.taken[kind] >= self._queue.most[kind]:
            message = f"{self._queue.most[kind]} {kind} picture(s) are waiting already; try again"
            raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, message, {"Retry-After": "1"})
        self._leave()
        self._queue.taken[kind] += 1
        self._kind = kind

    def _leave(self) -> None:
        if self._kind:
            self._queue.taken[self._kind] -= 1

    def __enter__(self) -> "Place":
        return self

    def __exit__(self, *_: object) -> None:
        self._leave()
