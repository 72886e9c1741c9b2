"""Finding a pattern in a whole frame: `search` roughly, `refine`, and resample."""
