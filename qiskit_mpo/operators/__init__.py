"""What acts on a state: the tape of MPOs with their products, the dense script, and channels.

It knows no states and no circuits, and imports `linalg` and `runtime`.
"""
