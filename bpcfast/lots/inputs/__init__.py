"""From what a user names to a `Lot`. `opening.py` is the way in."""
