"""What a station checks: each product with its model, keys and prints, and where they come from."""
