"""Finding a pattern in a whole frame: `search` roughly, then `refine` a `warp`."""
