"""Operators as chains of cores: the tape of groups, products, fusing and factorisations.

It knows no states and no circuits, and imports `runtime`.
"""
