"""Decisions in, next θ out. The search knows nothing of economics."""
