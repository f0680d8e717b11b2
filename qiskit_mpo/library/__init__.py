"""The circuits of Gelß et al. (arXiv:2205.09882), each beside its closed-form tensor.

Site k is qubit k, so the paper's first core is qubit 0. Bit strings follow Qiskit's order.
It imports the backend and the public tensors.
"""

from .adders import adder_network_circuit, adder_network_mpo, full_adder_circuit, full_adder_mpo
from .controlled import controlled_circuit, controlled_mpo
from .qft import qft_circuit, qft_group_circuit, qft_group_mpo
from .shor import factor, find_order, order_finding_circuit, shor_oracle_circuit, shor_oracle_mpo
from .simon import simon_circuit, simon_mpo, simon_oracle, solve_mod2, solve_simon
from .states import bell_circuit, bell_mps, ghz_circuit, ghz_mps, w_circuit, w_mps

__all__ = [
    "adder_network_circuit",
    "adder_network_mpo",
    "bell_circuit",
    "bell_mps",
    "controlled_circuit",
    "controlled_mpo",
    "factor",
    "find_order",
    "full_adder_circuit",
    "full_adder_mpo",
    "ghz_circuit",
    "ghz_mps",
    "order_finding_circuit",
    "qft_circuit",
    "qft_group_circuit",
    "qft_group_mpo",
    "shor_oracle_circuit",
    "shor_oracle_mpo",
    "simon_circuit",
    "simon_mpo",
    "simon_oracle",
    "solve_mod2",
    "solve_simon",
    "w_circuit",
    "w_mps",
]
