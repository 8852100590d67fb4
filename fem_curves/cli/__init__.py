"""The `fem-curves` command. This layer only parses arguments and prints messages."""
