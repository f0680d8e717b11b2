"""Operators as chains of cores: the tape of groups, products and fusing.

It knows no states and no circuits, and imports `linalg` and `runtime`.
"""
