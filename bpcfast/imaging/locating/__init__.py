"""Finding a pattern in a whole frame: `search` roughly, `refine` a `warp`, and resample through it."""
