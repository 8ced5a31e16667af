"""The tables that say what is controlled, and what acts on it."""
