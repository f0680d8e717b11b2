"""Exact quantities of a chain. Wherever sites are listed, the first is the lowest bit."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.linalg import svd

from ...operators._tape import Tape
from ...operators.arrays import FEWER, to_listed_order, vector
from ...operators.cores import split_matrix
from ...runtime.types import COMPLEX_BYTES, NO_CAP, Array
from ._chain import Chain
from ._sweep import sweep


def all_cores(chain: Chain) -> list[Array]:
    return [chain.core(site) for site in range(chain.sites)]


def _half_marginal(
    chain: Chain, walk: Iterable[int], bond: int, kept: set[int], coherent: bool, mirrored: bool
) -> Array:
    """Contract |ψ⟩⟨ψ| along `walk`, leaving the `kept` sites open: (outcomes, ket, bra)."""
    blocks = np.eye(bond, dtype=complex)[None]
    for site in walk:
        core = chain.core(site).T if mirrored else chain.core(site)
        chain.guard.check()
        size = 16 * COMPLEX_BYTES * len(blocks) * max(core.shape) ** 2
        chain.guard.require_output(size if coherent else size // 2, "The marginal", FEWER)
        kets = [core[:, bit].T @ blocks for bit in (0, 1)]
        pairs = [(0, 0), (0, 1), (1, 0), (1, 1)] if coherent and site in kept else [(0, 0), (1, 1)]
        parts = [kets[ket] @ core[:, bra].conj() for ket, bra in pairs]
        if site in kept:
            # The site nearer to the chain's start is the slower index.
            blocks = np.stack(parts, axis=0 if mirrored else 1).reshape(-1, *parts[0].shape[1:])
        else:
            blocks = parts[0] + parts[1]
    return blocks


def _marginal(chain: Chain, sites: Sequence[int], coherent: bool) -> Array:
    copies = 2 if coherent else 1
    what = "The density matrix" if coherent else "The list of probabilities"
    chain.guard.require_output(3 * COMPLEX_BYTES << copies * len(sites), what, FEWER)
    if not sites:
        return np.ones((1,) * copies)
    if len(sites) == chain.sites:
        state = vector(all_cores(chain), sites, chain.guard)
        return np.outer(state, state.conj()) if coherent else np.abs(state) ** 2
    ascending, kept = sorted(sites), set(sites)
    low, middle, high = ascending[0], ascending[(len(sites) - 1) // 2], ascending[-1]
    chain.move_centre(min(max(chain.centre, low), high))
    bonds = chain.bonds()
    left = _half_marginal(chain, range(low, middle + 1), bonds[low], kept, coherent, False)
    right = _half_marginal(chain, range(high, middle, -1), bonds[high + 1], kept, coherent, True)
    joined = left.reshape(len(left), -1) @ right.reshape(len(right), -1).T
    return to_listed_order(joined, sites, copies)


def probabilities(chain: Chain, sites: Sequence[int]) -> Array:
    """The marginal distribution of `sites`."""
    return _marginal(chain, sites, coherent=False).real.clip(min=0)


def density_matrix(chain: Chain, sites: Sequence[int]) -> Array:
    """The reduced density matrix of `sites`."""
    if len(sites) == 1:
        zero, coherence, one = chain.density(sites[0])
        return np.array([[zero, coherence], [coherence.conjugate(), one]])
    return _marginal(chain, sites, coherent=True).astype(complex, copy=False)


def likely_outcomes(chain: Chain, sites: Sequence[int], floor: float) -> dict[int, float]:
    """The outcomes on `sites` that are more likely than `floor`, however many sites there are."""
    if not sites:
        return {0: 1.0}
    places = {site: place for place, site in enumerate(sites)}
    chain.move_centre(min(sites))
    blocks, outcomes = np.eye(chain.bonds()[min(sites)], dtype=complex)[None], [0]
    for site in range(min(sites), max(sites) + 1):
        core = chain.core(site)
        chain.guard.check()
        size = len(blocks) * (6 * COMPLEX_BYTES * max(core.shape) ** 2 + 200)
        chain.guard.require_output(size, "The dictionary of outcomes", FEWER)
        parts = [core[:, bit].T @ blocks @ core[:, bit].conj() for bit in (0, 1)]
        if site not in places:
            blocks = parts[0] + parts[1]
            continue
        blocks = np.concatenate(parts)
        outcomes += [outcome | 1 << places[site] for outcome in outcomes]
        (likely,) = np.nonzero(np.einsum("kii->k", blocks).real > floor)
        blocks, outcomes = blocks[likely], [outcomes[k] for k in likely]
    return dict(sorted(zip(outcomes, np.einsum("kii->k", blocks).real.tolist(), strict=True)))


def schmidt_form(chain: Chain) -> tuple[list[Array], list[Array]]:
    """Right-orthonormal cores whose bonds are in the Schmidt bases, and each cut's values."""
    chain.move_centre(0)
    cores, values = all_cores(chain), [np.ones(1)]
    for site in range(chain.sites - 1):
        chain.guard.check()
        centre = (values[-1][:, None, None] * cores[site]).reshape(-1, cores[site].shape[2])
        singular, rotation = _right_singular_vectors(centre)
        cores[site] = cores[site] @ rotation.conj().T
        cores[site + 1] = np.tensordot(rotation, cores[site + 1], 1)
        values.append(singular)
    return cores, values[1:]


def _right_singular_vectors(centre: Array) -> tuple[Array, Array]:
    _, singular, rotation = svd(centre, full_matrices=False, lapack_driver="gesvd")
    kept = singular > 1e-15 * singular[0]
    return singular[kept], rotation[kept]


def reorder(chain: Chain, destinations: Sequence[int]) -> None:
    """Move the content of site k to site `destinations[k]`, exactly."""
    swap = split_matrix(np.eye(4)[[0, 2, 1, 3]], [0, 1], chain.guard)
    tape, now = Tape(chain.sites), list(destinations)
    for start in range(1, len(now)):
        for site in range(start, 0, -1):
            if now[site - 1] < now[site]:
                break
            now[site - 1], now[site] = now[site], now[site - 1]
            tape.append([site - 1, site], swap)
    groups = chain.groups
    sweep(chain, tape, 0, len(tape), 0.0, NO_CAP)
    chain.groups = groups
