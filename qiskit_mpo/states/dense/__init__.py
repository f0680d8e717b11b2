"""The state vector and the density matrix: arrays that one scheduler works on, tile by tile.

`state.py` is the way in. It imports `states`, `operators` and `runtime`.
"""
