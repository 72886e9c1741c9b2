"""Releasing a lot: a rule, its decision, and a signed record of both."""
