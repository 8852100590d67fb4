"""All that watches a run, each behind `runs.step.Monitor`."""
