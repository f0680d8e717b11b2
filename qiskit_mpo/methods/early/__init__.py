"""Sample a shallow circuit by sweeping across its graph and measuring each qubit when it is done.

Measuring removes the entanglement behind the front, so the chain holds only the front. The method
is from Napp et al., arXiv:2001.00021. It is exact, and takes one run for each shot.
"""
