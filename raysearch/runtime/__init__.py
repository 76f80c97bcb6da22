"""Ray: connecting, keeping a pool of actors, and sharing work among them."""
