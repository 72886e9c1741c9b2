"""From counts and features to a verdict: the second half of the one path. Read `cases.py` first."""
