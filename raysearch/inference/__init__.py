"""One θ in, one decision out."""
