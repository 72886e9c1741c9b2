"""Plain file access: bytes, text, listings and names, in folders and in archives."""
