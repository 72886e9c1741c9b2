"""Where templates come from, and their artwork. `store.py` is the way in."""
