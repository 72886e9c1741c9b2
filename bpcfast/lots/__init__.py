"""Lots of files: finding and pairing them, running them in batches, and writing the results."""
