"""The moment statistic: how far the sums of features lie from the range that the model allows them."""
