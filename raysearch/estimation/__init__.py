"""The best fit of the moments, and large-sample intervals around it."""
