"""The commands that simulate and experiment."""
