"""A fixed, seeded suite of presses, cameras and forgers. All of it is simulated."""
