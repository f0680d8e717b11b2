"""The public `MPS` and `MPO`, and their notation.

It imports `states`, `operators` and `runtime`.
"""
