"""The derivatives of an expectation value, from a circuit in normal form with probes.

With |λ⟩ = H|ψ⟩ taken back to a probe G, its value is 2·Im⟨λ|G|ψ⟩ (Jones and Gacon,
arXiv:2009.02823). The `Slopes` turn the values of the probes into the gradient.
"""
