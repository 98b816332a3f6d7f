"""The commands and their options. A command's docstring is its `--help` text.

Every run imports all of these modules, so each command imports its libraries inside its function.
That keeps `cellcache --help` quick, and the numerical libraries out of the API process.
"""
