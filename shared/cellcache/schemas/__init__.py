"""The JSON documents that outside programs write and read, as pydantic models."""
