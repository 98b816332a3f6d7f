"""Jobs: their queue, their inputs and their results."""
