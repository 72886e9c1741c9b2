"""The ways to fit a score. `catalogue.py` lists them by name."""
