"""The matrix product state: its kernels, the ways to apply a group, and what is read from it.

`state.py` is the way in. It imports `states`, `operators`, `linalg` and `runtime`.
"""
