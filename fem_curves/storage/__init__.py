"""Run folders and case files."""
