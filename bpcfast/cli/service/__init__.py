"""The commands that answer other software, and read back what was answered."""
