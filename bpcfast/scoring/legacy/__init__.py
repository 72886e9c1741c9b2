"""All that only models of format versions 1 and 2 need. It is frozen: they keep their results.

Only `model_file.load` reaches in here. What it gets back has the interface of today's classes.
"""
