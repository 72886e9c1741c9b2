"""The two ways in which things go wrong: for a whole run, or for one item."""

from bpcfast.reasons import Reason


class BpcfastError(ValueError):
    """The run cannot go on. The message names the cause and the remedy."""


class Unreadable(BpcfastError):
    """One item cannot be judged. In a lot, the message becomes the reason of its row."""

    def __init__(self, message: str, code: Reason) -> None:
        super().__init__(message, code)
        self.message, self.code = message, code

    def __str__(self) -> str:
        return self.message


class NotFound(Unreadable):
    """A valid picture that does not show its pattern as it must. For an original, a miss."""


def bad_file(message: str) -> Unreadable:
    return Unreadable(message, Reason.BAD_FILE)


def bad_picture(message: str) -> Unreadable:
    return Unreadable(message, Reason.BAD_PICTURE)


def cause(error: BaseException) -> str:
    """The gist of somebody else's exception, on one line."""
    text = (getattr(error, "strerror", None) or str(error)).strip()
    return text.splitlines()[0][:200] if text else type(error).__name__


def as_problem(error: Exception) -> Unreadable:
    """Whatever one item raised, as the reason of its row. It holds on to no pictures."""
    if isinstance(error, Unreadable):
        return type(error)(error.message, error.code)
    return Unreadable(
        f"it could not be processed ({type(error).__name__}: {cause(error)})", Reason.ERROR
    )


def printable(text: str) -> str:
    """Control and direction characters as escapes, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def valid_unicode(text: str) -> str:
    """File names need not be. Such bytes are shown escaped."""
    return text.encode(errors="backslashreplace").decode()
