"""The journal: every answer of the service, in one SQLite file."""
