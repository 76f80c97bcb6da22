"""One θ in, one decision out: the test, by one statistic or by two."""
