"""What the commands that call a running service share."""
