"""The forger, measured: how well the prints can be read, and what copies that reading makes."""
