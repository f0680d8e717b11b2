"""Limits and resources: the guard, threads, tuned sizes, random streams, packed bits and checks.

Nothing here is quantum. It imports only `errors`.
"""
