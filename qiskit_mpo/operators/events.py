"""A channel as rare events on a quiet path, which is how trajectories draw it. All of it is exact.

A set of Kraus operators is made quiet in one of two ways. Either a share of the identity is split
off, so that the quiet path is the noiseless circuit. Or its main operator K₀ always acts, as a
*drift*, and *candidates* come at the highest rate p that any state could have for the others. A
candidate takes K with the chance ⟨K†K⟩ / p, and otherwise K₀.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..runtime._tuning import TUNING
from ..runtime.lazy import cached_property
from ..runtime.types import Array

ROUNDING = 1e-14
# At a higher rate a quiet path saves little, and its drift could not be undone accurately.
HIGHEST_RATE = 0.5


class Move(NamedTuple):
    """One of the `operators`, on some of a channel's sites. Afterwards the state is normalised.

    The chance of operator k is the mean of `effects[k]`. Without effects there is only one.
    """

    operators: Array
    positions: tuple[int, ...]
    effects: Array | None = None
    is_unitary: bool = False

    def inverse(self) -> Move:
        return self._replace(operators=np.linalg.inv(self.operators))


class Split(NamedTuple):
    """Some Kraus operators as their `drift`, if any, or at the given `rate` the `event`."""

    drift: Move | None
    rate: float
    event: Move


def _squares(operators: Array) -> Array:
    return operators.conj().transpose(0, 2, 1) @ operators


def kraus_move(operators: Array, positions: tuple[int, ...]) -> Move:
    is_unitary = len(operators) == 1
    return Move(operators, positions, None if is_unitary else _squares(operators), is_unitary)


def _without_identity(operators: Array, positions: tuple[int, ...]) -> Split | None:
    """If Σ cₖKₖ = I, then mixing the operators along c shows the share 1 / |c|² of the identity."""
    flat, identity = operators.reshape(len(operators), -1), np.eye(operators.shape[1]).ravel()
    along = np.linalg.lstsq(flat.T, identity, rcond=None)[0]
    if np.abs(along @ flat - identity).max() > ROUNDING:
        return None
    rest = np.tensordot(np.linalg.svd(along[None])[2][1:], operators, 1)
    rate = float(np.linalg.norm(rest) ** 2 / operators.shape[1])
    return Split(None, rate, kraus_move(rest / (rate**0.5 or 1), positions))


def _thinned(operators: Array, positions: tuple[int, ...]) -> Split:
    mixing = np.linalg.svd(operators.reshape(len(operators), -1), full_matrices=False)[0]
    operators = np.tensordot(mixing.conj().T, operators, 1)
    effects = _squares(operators)
    rate = float(np.linalg.eigvalsh(effects[1:].sum(axis=0))[-1])
    effects /= rate or 1
    effects[0] = np.eye(operators.shape[1]) - effects[1:].sum(axis=0)
    return Split(Move(operators[:1], positions), rate, Move(operators, positions, effects))


def split(operators: Array, positions: tuple[int, ...]) -> Split:
    whole = kraus_move(operators, positions)
    if whole.is_unitary:
        return Split(whole, 0.0, whole)
    best, plain = _thinned(operators, positions), _without_identity(operators, positions)
    if plain and plain.rate <= TUNING.identity_margin * best.rate and plain.rate < HIGHEST_RATE:
        return plain
    return best if best.rate < HIGHEST_RATE else Split(None, 1.0, whole)


class Code(NamedTuple):
    """Events in flat arrays, for the interpreter.

    `numbers` has the count of events, then where the drift's list starts, then each event's. A list
    is its moves and a 0. A move is its count of operators, its count of positions, whether it is
    unitary, where in `values` its operators and then its effects start, and its positions.
    """

    numbers: Array
    values: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Events:
    """The `drift` always acts. Then, but for the chance `quiet`, one event does, by weight."""

    drift: tuple[Move, ...]
    quiet: float
    weights: tuple[float, ...]
    events: tuple[tuple[Move, ...], ...]

    @cached_property
    def _draws(self) -> list[Move]:
        return [move for moves in self.events for move in moves if move.effects is not None]

    @property
    def widest_draw(self) -> int:
        """The most sites whose density matrix a move needs."""
        return max((len(move.positions) for move in self._draws), default=0)

    @property
    def most_choices(self) -> int:
        return max([len(self.events), *(len(move.operators) for move in self._draws)])

    @cached_property
    def code(self) -> Code:
        lists = self.drift, *self.events
        numbers, values, size = [len(self.events)] + [0] * len(lists), [np.zeros(1, complex)], 1
        for index, moves in enumerate(lists):
            numbers[1 + index] = len(numbers)
            for operators, positions, effects, is_unitary in moves:
                numbers += len(operators), len(positions), is_unitary, size, *positions
                parts = [operators] if effects is None else [operators, effects]
                values += [part.ravel() for part in parts]
                size += operators.size * len(parts)
            numbers.append(0)
        return Code(np.array(numbers, np.int32), np.concatenate(values), np.array(self.weights))


def events_of(
    main: float,
    splits: Sequence[Split],
    wholes: Sequence[Move],
    others: Sequence[tuple[float, Sequence[Move]]],
) -> Events:
    """With the chance `main` the `wholes` act in turn, each with its split, or else `others`.

    An event undoes the drift as far back as it has to.
    """

    def undoing(start: int) -> list[Move]:
        return [part.drift.inverse() for part in splits[start:][::-1] if part.drift]

    undone = undoing(0)
    listed = [(weight, (*undone, *moves)) for weight, moves in others]
    for index, part in enumerate(splits):
        listed.append((main * part.rate, (*undoing(index), part.event, *wholes[index + 1 :])))
        main *= 1 - part.rate
    kept = [pair for pair in listed if pair[0] > 0]
    drift = tuple(part.drift for part in splits if part.drift)
    weights = tuple(weight for weight, _ in kept)
    return Events(drift, main / (main + sum(weights)), weights, tuple(moves for _, moves in kept))
