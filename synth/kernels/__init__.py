"""The compiled inner loops. They take and return plain arrays."""
