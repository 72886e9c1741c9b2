"""The two ways in which things go wrong: for a whole run, or for one item."""


class BpcfastError(ValueError):
    """The run cannot go on. The message names the cause and the remedy."""


class Unreadable(BpcfastError):
    """One item cannot be judged. In a lot, the message becomes the reason of its row."""


class NotFound(Unreadable):
    """A sound frame in which the pattern cannot be found. For an original, that is a miss."""


def cause(error: BaseException) -> str:
    """The gist of somebody else's exception, on one line."""
    text = (getattr(error, "strerror", None) or str(error)).strip()
    return text.splitlines()[0][:200] if text else type(error).__name__


def printable(text: str) -> str:
    """Control and direction characters as escapes, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
