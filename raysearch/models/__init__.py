"""What the economics predicts. Models know nothing of tests or search."""
