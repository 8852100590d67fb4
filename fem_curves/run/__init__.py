"""A run, from its arguments to its result. Start with `api.py`."""
