"""Job files and data files, parsed and validated."""
