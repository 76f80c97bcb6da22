"""Numbers in, numbers out: optimal transport, bounds on it, and its supremum over selections."""
