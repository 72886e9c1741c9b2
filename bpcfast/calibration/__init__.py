"""Making a model. `calibrating.py` lists the steps, and the other files are those steps."""
