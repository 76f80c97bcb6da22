"""Coverage and power by simulation."""
