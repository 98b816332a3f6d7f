"""Documents and table files, in and out."""
