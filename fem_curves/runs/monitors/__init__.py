"""The monitors, which observe a run after each step. Each implements `runs.step.Monitor`."""
