"""Answering other software: the stream, HTTP, the page, watched folders and the journal."""
