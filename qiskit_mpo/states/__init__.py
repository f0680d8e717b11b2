"""The `State` protocol, what it takes and gives, and a folder for each form of the state.

It imports `operators` and `runtime`. Code above it sees a form only through its `state.py`.
"""
