"""File formats, each opened as a `Body`: headings, and raw cells in batches."""
