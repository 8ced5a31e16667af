"""The Python API, which `empc` exports. docs/python-api.md describes it."""
