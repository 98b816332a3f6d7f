"""The connection and the output of the commands that call a running service."""
