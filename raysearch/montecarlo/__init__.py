"""What every statistic shares: its interface, the random draws, and when to stop drawing."""
