"""Measurements in mid-circuit as quantum controls."""
