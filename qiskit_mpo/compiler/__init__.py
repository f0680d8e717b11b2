"""A `Reading` in, a `Program` out: passes over flat gates. It holds no state.

It imports `reader`, `states`, `operators` and `runtime`.
"""
