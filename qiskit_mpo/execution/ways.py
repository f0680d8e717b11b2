"""The ways to run a trial, and the prices of those whose cost is known."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

from ..compiler.normal import Normal
from ..errors import InputError
from ..reader.steps import Save
from ..runtime._guard import Guard
from .experiment import FEW_BRANCHES, Experiment
from .forms import (
    CHAIN,
    DENSITY,
    MOST_BITS,
    VECTOR,
    Offer,
    asks_for_chain,
    is_mixed,
    needs_density,
    saves_each_state,
)
from .goals import Trial

# An exact value is worth this many times the cost of a sampled one, and always this many
# nanoseconds. A sampled one is taken to need at least so many shots.
WORTH_OF_EXACTNESS = 4
ALWAYS_EXACT = 2e8
USEFUL_SHOTS = 1024


class Ways:
    """The ways to run one trial: its readings in normal form, and the dense forms of each."""

    def __init__(self, experiment: Experiment, trial: Trial, guard: Guard) -> None:
        self._experiment, self._trial, self._guard = experiment, trial, guard
        self._settings = experiment.settings
        plain, *self._deferred = experiment.readings(trial.values)
        self.plain = experiment.normalise(plain, trial.values)

    @cached_property
    def deferred(self) -> Normal | None:
        """The circuit with its measurements deferred, if that may help."""
        if not self._deferred or not (self.wants_values or self._trial.all_shots > FEW_BRANCHES):
            return None
        return self._experiment.normalise(self._deferred[0], self._trial.values)

    @cached_property
    def wants_values(self) -> bool:
        """Whether there are saves or estimates, which are better exact than sampled."""
        saves = any(isinstance(step, Save) for step in self.plain.steps)
        return saves or not self._experiment.keeps_clbits

    def offer(self, form: str, normal: Normal) -> Offer:
        trial = self._trial
        return Offer(form, normal, self._experiment.keeps_clbits, trial.all_shots, trial.terms)

    def _feasible(self, form: str) -> list[Offer]:
        bits = 2 if form == DENSITY else 1
        normals = [n for n in (self.plain, self.deferred) if n and bits * n.width <= MOST_BITS]
        offers = (self.offer(form, normal) for normal in normals)
        return [offer for offer in offers if not offer.obstacle(self._settings, self._guard)]

    def price(self, cost: float, is_exact: bool) -> float:
        """What a way to run counts for in a comparison."""
        if is_exact or not self.wants_values:
            return cost
        shortfall = max(USEFUL_SHOTS / self._trial.all_shots, 1)
        return max(WORTH_OF_EXACTNESS * shortfall * cost, ALWAYS_EXACT + cost)

    def _price(self, offer: Offer, measured: Mapping[int, float] | None = None) -> float:
        measured = measured if offer.normal is self.plain else None
        cost = offer.cost(measured)
        return self.price(cost, not self.wants_values or offer.is_exact(measured))

    def required(self) -> Offer | None:
        """The dense form that the options or the circuit leave no choice about."""
        form, plain = self._settings.form, self.plain
        if needs_density(plain) and form in (CHAIN, "auto"):
            if form == CHAIN:
                raise InputError("The chain cannot hold set_density_matrix. Use form='auto'.")
            form = DENSITY
        if form == "auto" and self._settings.method == DENSITY and self.wants_values:
            offers = self._feasible(DENSITY) if is_mixed(plain) else []
            return min(offers, key=self._price, default=None)
        if form in (CHAIN, "auto"):
            return None
        if offers := self._feasible(form):
            return min(offers, key=self._price)
        raise self.offer(form, plain).obstacle(self._settings, self._guard)  # type: ignore[misc]

    @cached_property
    def offers(self) -> list[Offer]:
        """The dense forms that may take the chain's place."""
        plain = self.plain
        if self._settings.form != "auto" or asks_for_chain(self._settings, plain.width):
            return []
        offers = self._feasible(VECTOR)
        if is_mixed(plain) or not (self._experiment.keeps_clbits or plain.is_certain):
            offers += [] if saves_each_state(plain) else self._feasible(DENSITY)
        return offers

    @property
    def has_rivals(self) -> bool:
        """Whether there is any way beside the plain one on the chain."""
        return bool(self.deferred or self.offers)

    def warning(self, form: str) -> str | None:
        """What to tell a user who asked for exact values, if `form` has sampled them."""
        wished = self._settings.method == DENSITY and self.wants_values and is_mixed(self.plain)
        if not wished or form == DENSITY:
            return None
        obstacle = self.offer(DENSITY, self.plain).obstacle(self._settings, self._guard)
        return (
            f"Although method='density_matrix', saved and estimated values are averages over "
            f"{self._trial.all_shots} random trajectories. {obstacle or '`form` asks for that.'}"
        )

    def cheapest(self, measured: Mapping[int, float] | None = None) -> tuple[float, Offer | None]:
        """The best of the `offers` and its price. `measured` is as for `histories`."""
        priced = ((self._price(offer, measured), offer) for offer in self.offers)
        return min(priced, key=lambda pair: pair[0], default=(math.inf, None))

    def costs(self) -> dict[str, float]:
        """The nanoseconds of each dense form that can run the circuit."""
        feasible = {form: self._feasible(form) for form in (VECTOR, DENSITY)}
        return {form: min(o.cost() for o in offers) for form, offers in feasible.items() if offers}
