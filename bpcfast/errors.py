"""The two ways in which things go wrong: for a whole run, or for one item."""


class BpcfastError(ValueError):
    """The run cannot go on. The message names the cause and the remedy."""


class Unreadable(BpcfastError):
    """One item cannot be judged. In a lot, the message becomes the reason of its row."""
