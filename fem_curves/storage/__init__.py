"""Run folders, which hold what a run has computed, and case files, which hold its settings.

`docs/run-folders.md` defines both formats.
"""
