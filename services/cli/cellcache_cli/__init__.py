"""The `cellcache` command, and the process supervisor behind `cellcache serve`."""
