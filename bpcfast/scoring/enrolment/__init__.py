"""Telling one print of a template from all others, by its own grain."""
