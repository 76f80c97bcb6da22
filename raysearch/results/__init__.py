"""A run's region, and its tables, plots and report."""
