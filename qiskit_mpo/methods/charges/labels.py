"""Turn each wire so that its charges lie along Z, and give each of its bits one integer label.

The label is a sum of the charges times random numbers, modulo 2⁶⁴. It adds up as they do, however
many they are, and a collision would only merge two sectors.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from ...runtime.types import Array
from .evolve import ConservingGate
from .search import NO_WEIGHT, PAULIS, Passage, Search, null_space

# Weights are taken to be multiples of one over this.
DENOMINATOR = 12
# What a gate has outside its blocks is rounding up to this norm.
MOST_LEAK = 1e-8


@dataclass(frozen=True)
class Conserving:
    """The `gates` stand for the `members`, once they are followed by the `turns`.

    Each wire starts with its one of the `labels`. `carriers` has the wires of each charge.
    """

    gates: list[ConservingGate]
    members: list[int]
    labels: list[int]
    turns: Array
    carriers: list[list[int]]


def _commuting(vectors: Array) -> tuple[Array, Array]:
    """A generic generator, and a basis of those along its axes whose weights are in echelon form.

    A Heisenberg magnet conserves its spin along any axis, and this picks one.
    """
    generic = np.random.default_rng(0).uniform(1, 2, [vectors.shape[2]])
    axes = _axes(vectors @ generic)
    across = vectors - axes[..., None] * np.einsum("wa,wag->wg", axes, vectors)[:, None]
    basis = null_space(across.reshape(-1, len(generic)), NO_WEIGHT)
    weights = np.einsum("wa,wag->wg", axes, vectors @ basis)
    pivots = qr(weights.T, mode="r", pivoting=True)[1][: basis.shape[1]]
    return generic, basis @ np.linalg.pinv(weights[pivots])


def _axes(vectors: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.where(lengths > NO_WEIGHT, vectors / np.maximum(lengths, NO_WEIGHT), [0, 0, 1])


def _history(passages: list[Passage], origin: Array, width: int) -> Array:
    """The vectors on the wires of each passage in turn, just after it."""
    vectors, found, born = np.zeros((width, 3, origin.shape[1])), [], 0
    for passage in passages:
        pushed = passage.push @ vectors[passage.wires].reshape(len(passage.push), -1)
        if new := passage.born.shape[1]:
            pushed += passage.born @ origin[born : born + new]
            born += new
        found.append(pushed.reshape(len(passage.wires), 3, -1))
        vectors[passage.wires] = found[-1]
    return np.concatenate(found)


def _on_all(turns: Array) -> Array:
    """For each gate, the product of the turns on its wires."""
    product = turns[:, 0]
    for wire in range(1, turns.shape[1]):
        product = np.einsum("gab,gcd->gacbd", turns[:, wire], product)
        product = product.reshape(len(turns), 2 << wire, -1)
    return product


def _totals(labels: Array) -> Array:
    """For each gate, the label of each basis state of its wires."""
    width = labels.shape[1]
    return labels @ (1 - 2 * (np.arange(2**width) >> np.arange(width)[:, None] & 1))


def conserving(search: Search, width: int) -> Conserving | None:
    """It is None if the charges turn out not to hold to rounding."""
    passages = search.passages[: search.length]
    generic, basis = _commuting(search.best.vectors)
    history = _history(passages, search.best.origin @ np.column_stack([generic, basis]), width)
    axes = _axes(history[..., 0])
    weights = DENOMINATOR * np.einsum("pa,pag->pg", axes, history[..., 1:])
    weights = np.rint(weights[:, abs(weights - np.rint(weights)).max(axis=0) < 1e-4]).astype(int)
    # Each has one more place at its end, for a wire that is fresh.
    hashes = np.random.default_rng(0).integers(2**62, size=weights.shape[1])
    labels = np.append(weights @ hashes, 0)
    turns = np.append(np.linalg.eigh(-np.tensordot(axes, PAULIS, 1))[1], [np.eye(2)], 0)
    latest, before, count = [-1] * width, [], 0
    for passage in passages:
        before.append([latest[wire] for wire in passage.wires])
        for wire in passage.wires:
            latest[wire], count = count, count + 1
    starts = np.cumsum([0, *map(len, before)])
    gates, first_labels = dict[int, ConservingGate](), [0] * width
    for size in set(map(len, before)):
        group = [index for index, inputs in enumerate(before) if len(inputs) == size]
        ins, outs = np.array([before[k] for k in group]), starts[group, None] + np.arange(size)
        matrices = np.array([passages[index].matrix for index in group])
        matrices = _on_all(turns[outs]).conj().swapaxes(1, 2) @ matrices @ _on_all(turns[ins])
        changes = _totals(labels[outs])[:, :, None] - _totals(labels[ins])[:, None]
        # What a gate seems to add to the label is what its first fresh wire starts with.
        largest = abs(matrices).reshape(len(group), -1).argmax(axis=1)
        gains = changes.reshape(len(group), -1)[range(len(group)), largest] * (ins < 0).any(axis=1)
        is_inside = changes == gains[:, None, None]
        leaks = (abs(matrices * ~is_inside) ** 2).sum(axis=(1, 2))
        if leaks.max() > MOST_LEAK**2:
            return None
        matrices *= is_inside & (abs(matrices) > 1e-15)
        rows = zip(group, matrices, labels[outs].tolist(), leaks.tolist(), gains, strict=True)
        for index, matrix, out_labels, leak, gain in rows:
            passage = passages[index]
            gates[index] = ConservingGate(passage.wires, matrix, out_labels, leak)
            if gain:
                first_labels[passage.wires[passage.fresh.index(True)]] = int(gain)
    last = np.vstack([weights, 0 * weights[:1]])[latest]
    return Conserving(
        [gates[index] for index in range(len(passages))],
        [index for passage in passages for index in passage.members],
        first_labels,
        turns[latest],
        [np.flatnonzero(column).tolist() for column in last.T if np.count_nonzero(column) > 1],
    )
