"""`evaluate`: the experiments of the paper, and a researcher's own beside them."""
