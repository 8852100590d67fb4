"""Carries out a plan: starts or resumes it, checks it, runs it again, and cuts it into pieces."""
