"""Applying a model: `measurements` of each capture, then `judge` for its score and verdict."""
