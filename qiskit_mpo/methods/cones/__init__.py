"""Expectation values from the light cones of their terms, each a small question of its own."""
