"""From captures to counts and features: the first half of the one path."""
