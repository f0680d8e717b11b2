"""Runs a `Program` on a `State`: shots, branches, saved data and executors.

It imports `compiler` and all below it. Only `forms.py` imports a form of the state.
"""
