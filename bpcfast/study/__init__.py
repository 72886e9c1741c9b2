"""The paper's experiments and figures, the simulator, the demo and the classifier."""
