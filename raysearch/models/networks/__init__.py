"""Games among linked people: who heeds whom, their equilibria, and the built-in model `peers`."""
