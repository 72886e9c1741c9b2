"""The two ways in which things go wrong: for a whole run, or for one item."""


class BpcfastError(ValueError):
    """The run cannot go on. The message names the cause and the remedy."""


class Unreadable(BpcfastError):
    """One item cannot be judged. In a lot, the message becomes the reason of its row."""


class NotFound(Unreadable):
    """A sound picture that does not show its pattern as it must. For an original, a miss."""


def cause(error: BaseException) -> str:
    """The gist of somebody else's exception, on one line."""
    text = (getattr(error, "strerror", None) or str(error)).strip()
    return text.splitlines()[0][:200] if text else type(error).__name__


def as_problem(error: Exception) -> Unreadable:
    """Whatever one item raised, as the reason of its row. It holds on to no pictures."""
    if isinstance(error, Unreadable):
        return type(error)(str(error))
    return Unreadable(f"it could not be processed ({type(error).__name__}: {cause(error)})")


def printable(text: str) -> str:
    """Control and direction characters as escapes, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
