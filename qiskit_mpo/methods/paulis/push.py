"""Push observables back: to the start of a circuit, or through its last layers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from ...errors import UnfitError
from ...operators.blocks import Block, ControlledBlock, MatrixBlock, StateBlock
from ...operators.channel import DEPHASING, RESETTING, Channel
from ...operators.coefficients import conjugated, on_positions, to_coefficients, to_matrix
from ...reader._gates import Gates
from ...reader.read import Reading
from ...reader.steps import Measure, Reset, Step
from ...runtime._guard import Guard
from ...runtime._tuning import TUNING
from ...runtime.types import COMPLEX_BYTES, Array
from ...states.observables import Observables, PauliSums, Term
from ._push import Pusher, last_layers
from ._strings import Strings

# A string on a wider gate may become more than a million.
WIDEST = 10
# A smaller factor in the image of a string is rounding.
ROUNDING = 1e-14
# The nanoseconds of NumPy around a wide gate, and for each entry of an image.
PER_CALL, PER_ENTRY = 200_000, 150


def _strings(sums: PauliSums, wires: Array, scales: Array, width: int, guard: Guard) -> Strings:
    """Sum k is divided by `scales[k]`, and qubit k is on `wires[k]`."""
    strings, entries = Strings(width, len(scales), guard), sums.matrix.tocsc()
    owners, places = entries.indices.astype(np.int32), wires.astype(np.int32)[sums.qubits]
    strings.add(sums.starts, places, sums.letters.copy(), owners, entries.data / scales[owners])
    return strings


def _transfer(step: Step) -> Any:
    """As `Pusher` wants it."""
    if isinstance(step, Channel):
        return step.transfer if step.width <= 2 else step
    return (
        RESETTING if isinstance(step, Reset) else DEPHASING if isinstance(step, Measure) else None
    )


def _before_channel(channel: Channel, matrices: Array) -> Array:
    total = channel.quiet * matrices
    for weight, actions in zip(channel.weights, channel.alternatives, strict=True):
        image = matrices
        for action in reversed(actions):
            acts = (partial(on_positions, k.conj().T, action.positions) for k in action.operators)
            image = reduce(np.add, [conjugated(act, image) for act in acts])
        total += weight * image
    return total / (channel.quiet + sum(channel.weights))


def _before_block(block: Block, matrices: Array) -> Array:
    if not isinstance(block, StateBlock):
        return conjugated(partial(block.act, adjoint=True), matrices)
    means = np.einsum("r,rck,c->k", block.state.conj(), matrices, block.state)
    return np.eye(len(matrices))[..., None] * means


class _WideSteps:
    """Finds the images of just those strings that reach a gate or a channel."""

    def __init__(self, strings: Strings, blocks: Sequence[Block], guard: Guard) -> None:
        self._strings, self._blocks, self._guard = strings, blocks, guard

    def apply(self, what: Any, wires: list[int]) -> None:
        if not self._strings.touches(wires):
            return
        TUNING.note("wide transfer")
        if isinstance(what, Channel) and what.paulis:
            columns = [2 * wire + side for wire in wires for side in range(2)]
            errors = [
                (chance, [columns[k] for k in places]) for chance, places in what.paulis.errors
            ]
            self._guard.pay(PER_CALL)
            self._strings.damp(errors)
        elif len(wires) > WIDEST:
            raise UnfitError(f"Pauli strings cannot pass a gate or channel on {len(wires)} qubits.")
        elif isinstance(what, Channel):
            self._transform(partial(_before_channel, what), wires)
        elif isinstance(what, int):
            self._transform(partial(_before_block, self._blocks[what]), wires)
        else:
            controlled = ControlledBlock(len(wires) - 1, MatrixBlock(what))
            self._transform(partial(_before_block, controlled), wires)

    def _transform(self, before: Callable[[Array], Array], wires: list[int]) -> None:
        size, digits = 4 ** len(wires), self._strings.digits(wires)
        counts, factors = np.zeros(size + 1, np.int32), []
        targets: list[Array] = []
        step, held = max(2**16 // size, 1), 0
        for start in range(0, len(digits), step):
            batch = digits[start : start + step]
            self._guard.pay(PER_CALL + PER_ENTRY * size * len(batch))
            held += 24 * len(targets[-1]) if targets else 0
            needed = held + 6 * COMPLEX_BYTES * size * len(batch)
            self._guard.require_output(needed, "The image of a wide gate", "Raise the limit.")
            units = np.zeros((size, len(batch)))
            units[batch, range(len(batch))] = 1
            images = to_coefficients(before(to_matrix(units))).T
            is_kept = np.abs(images) > ROUNDING
            counts[np.add(batch, 1)] = is_kept.sum(axis=1)
            targets.append(is_kept.nonzero()[1].astype(np.int32))
            factors.append(images[is_kept])
        starts = counts.cumsum(dtype=np.int32)
        self._strings.transform(wires, starts, np.concatenate(targets), np.concatenate(factors))


def means_at_start(
    reading: Reading,
    gates: Gates,
    sums: PauliSums,
    tolerances: Array,
    guard: Guard,
    most_bytes: float,
) -> tuple[Array, Array]:
    """The mean of each sum after the `gates`, and its error bound.

    The bound is the sum of the magnitudes that were dropped, and at most the sum's tolerance.
    """
    scales = np.where(tolerances > 0, tolerances, 1)
    strings = _strings(sums, np.arange(gates.width), scales, gates.width, guard)
    wide = _WideSteps(strings, reading.blocks, guard)
    pusher = Pusher(strings, gates, list(map(_transfer, reading.steps)), wide.apply)
    most = int(min(most_bytes / (gates.width / 2 + 70), 2**30))
    if not pusher.push(True, bool(tolerances.all()), most):
        raise UnfitError(f"They became more than {most:,}, and a bond cap asks for less work.")
    means, dropped = strings.totals() * scales
    return means, dropped


def push_layers(gates: Gates, products: list[Term], guard: Guard) -> tuple[Gates, list[list[Term]]]:
    """Push through whole layers of the normal form, while the strings stay few.

    Returns the gates that are left, and what each product has become.
    """
    sums: list[list[Term]] = [[product] for product in products]
    if len(products) > TUNING.most_strings or any(set(term[0]) - set("IXYZ") for term in products):
        return gates, sums
    given, wires = Observables(sums).as_paulis(guard), np.arange(gates.width)
    strings = _strings(given, wires, np.ones(len(sums)), gates.width, guard)
    is_left = np.ones(len(gates), bool)
    for layer in last_layers(gates):
        guard.pay(PER_CALL / 10 + 600 * gates.width + 2000 * len(layer) + 50 * strings.count)
        pushed = strings.copy()
        if not Pusher(pushed, gates.picked(layer), [], None).push(False, most=TUNING.most_strings):
            break
        strings, is_left[layer] = pushed, False
    if is_left.all():
        return gates, sums
    TUNING.note("pushed back")
    guard.pay(strings.count * (5000 + 100 * gates.width))
    sums = [[] for _ in products]
    for row, owner, weight in zip(*strings.listed(), strict=True):
        letters = "".join("IXZY"[code] for code in row.tolist() if code)
        sums[owner].append((letters, row.nonzero()[0].tolist(), weight))
    return gates.picked(is_left.nonzero()[0].tolist()), sums
