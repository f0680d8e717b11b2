"""Runs a `Program` on a `State`: shots, branches and saved data.

It imports `compiler` and all below it, and knows of no form of the state and no choice.
"""
