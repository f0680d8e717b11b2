"""The methods that answer a question, each with its own forecast, and the chooser among them.

A method imports `protocol`, `choose`, `execution` and all below, and no other method. Each has a
folder.
"""

from .chain.ladder import Ladder
from .chain.method import Chain
from .charges.method import ChargedChain
from .clifford.frame.method import Frame
from .clifford.tableau.method import Tableau
from .cones.method import ConeGradient, Cones
from .deferring.method import Deferring
from .dense.method import DensityMatrix, StateVector
from .early.method import MeasuringEarly
from .gradient.chain import ChainGradient
from .gradient.shallow import ShallowGradient
from .gradient.shifts import Shifts
from .gradient.vector import VectorGradient
from .graph.method import Graph
from .paulis.method import Paulis
from .protocol import Bid
from .swapping.method import Swapping

# Of two that promise the same, the earlier one goes first.
METHODS: tuple[type[Bid], ...] = (
    Chain,
    Ladder,
    StateVector,
    DensityMatrix,
    Frame,
    Tableau,
    Cones,
    Paulis,
    Deferring,
    MeasuringEarly,
    ChargedChain,
    Graph,
    Swapping,
)
GRADIENTS: tuple[type[Bid], ...] = (
    VectorGradient,
    ShallowGradient,
    ChainGradient,
    ConeGradient,
    Deferring,
    Shifts,
    Swapping,
)
