"""Where a table starts, and which of its columns holds what."""
