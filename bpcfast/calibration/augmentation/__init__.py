"""Other cameras, other papers and copies, all imitated on pictures of originals."""
