"""Making a model. `calibrate.py` lists the steps, and the other files are those steps."""
