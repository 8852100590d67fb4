"""Reads curves and networks from users' files. Start with `api.py`."""
