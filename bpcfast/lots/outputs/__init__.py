"""Where results go: files, a folder of parts, the summary and the report."""
