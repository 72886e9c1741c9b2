"""From held-out items to a threshold, its bounds, and warnings."""
