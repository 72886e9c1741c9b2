"""Image files. `decode.py` lists the formats and chooses among their decoders."""
