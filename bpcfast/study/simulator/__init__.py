"""A simulated press, camera and forger. `simulation.py` makes lots with them."""
