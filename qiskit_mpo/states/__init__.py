"""The `State` protocol, what it takes and gives, and a folder for each form of the state.

`_frames.pyx` holds the bits of a Clifford frame, which lies around a state of another form.

It imports `operators` and `runtime`. Code above it sees a form only through its `state.py`.
"""
