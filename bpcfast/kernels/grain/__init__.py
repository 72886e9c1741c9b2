"""A print's own grain: sampling it, cleaning it of what prints share, and comparing its signs."""
