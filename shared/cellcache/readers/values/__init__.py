"""Raw cells turned into ids, numbers and times."""
