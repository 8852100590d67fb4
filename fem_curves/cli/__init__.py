"""The `fem-curves` command: arguments and messages only."""
