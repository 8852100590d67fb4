"""A run: its plan, its states, the one time loop, and what it keeps and returns."""
