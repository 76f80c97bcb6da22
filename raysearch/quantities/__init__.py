"""Functions of θ that get intervals: their definitions, the built-in ones, and computing them."""
