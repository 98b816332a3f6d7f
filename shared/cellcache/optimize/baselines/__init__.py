"""The simpler methods that the paper compares its policies with."""
