"""The simulator, the paper's experiments, plots and the lot report."""
