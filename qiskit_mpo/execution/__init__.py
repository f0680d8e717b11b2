"""Runs compiled programs: shots, branches, noise and saved data."""
