"""What the command returns to the shell, other than 0."""

BAD_INPUT, ENDED_EARLY, INTERRUPTED = 2, 3, 130
