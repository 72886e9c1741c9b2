"""Enrolled prints: their file, and enrolling the genuine items of a lot or a line."""
