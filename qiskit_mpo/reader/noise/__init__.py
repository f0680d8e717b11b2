"""Aer's noise: its errors as channels, and which instruction gets which.

Aer itself is never imported. It imports the rest of `reader`, but for `read.py` and `flow.py`.
"""
