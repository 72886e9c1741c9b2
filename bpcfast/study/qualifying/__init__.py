"""Which size of symbol a press can protect, from a scan of its labels and no fakes."""
