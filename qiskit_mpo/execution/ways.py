"""The ways to run a trial, and the prices of those whose cost is known."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

from ..compiler.frame._record import UnfitError
from ..compiler.normal import Normal
from ..errors import InputError, MemoryLimitError
from ..operators.channel import Channel
from ..reader.steps import Reset, Save
from ..runtime._guard import Guard
from ..runtime._tuning import TUNING
from .cones import ConeOffer
from .costs import PER_STEP, compile_cost, framing_cost, splitting_cost
from .experiment import FEW_BRANCHES, Experiment
from .forms import (
    CHAIN,
    DENSITY,
    FRAME,
    MOST_BITS,
    VECTOR,
    Offer,
    asks_for_chain,
    is_mixed,
    needs_density,
    saves_each_state,
)
from .frame.offer import FrameOffer, TooEarlyError
from .goals import Trial
from .runs import Outcome

# An exact value is worth this many times the cost of a sampled one, and always this many
# nanoseconds. A sampled one is taken to need at least so many shots.
WORTH_OF_EXACTNESS = 4
ALWAYS_EXACT = 2e8
USEFUL_SHOTS = 1024
# A frame whose core passes this many nanoseconds is not followed to its end.
HOPELESS = 1e11
# A plan spends at most about so many nanoseconds on a frame.
PLANNING = 2e9
# An outcome this unlikely is due to rounding.
NEGLIGIBLE = 1e-14
# Up to this width, a state vector costs no more than a frame.
NARROW = 12


class Ways:
    """The ways to run one trial: its readings in normal form, and the other forms of each."""

    def __init__(self, experiment: Experiment, trial: Trial, guard: Guard) -> None:
        self._experiment, self._trial, self._guard = experiment, trial, guard
        self._settings = experiment.settings
        self.plain = experiment.normalise(experiment.reading(trial.values), trial.values)
        self._frame: FrameOffer | None = None
        self._tried_limit = -1.0
        # The numbers of the resets that are known not to need a spare.
        self.certain: frozenset[int] = frozenset()

    @cached_property
    def deferred(self) -> Normal | None:
        """The circuit with its measurements deferred, if that may help."""
        if not (self.wants_values or self._trial.all_shots > FEW_BRANCHES):
            return None
        reading = self._experiment.deferred(self._trial.values, self.plain.reading, self.certain)
        return self._experiment.normalise(reading, self._trial.values) if reading else None

    @cached_property
    def wants_values(self) -> bool:
        """Whether there are saves or estimates, which are better exact than sampled."""
        return Save in self.plain.kinds or not self._experiment.keeps_clbits

    def offer(self, form: str, normal: Normal) -> Offer:
        trial = self._trial
        return Offer(form, normal, self._experiment.keeps_clbits, trial.all_shots, trial.terms)

    def learn(self, measured: Mapping[int, float]) -> None:
        """Take note of the resets that were certain for one shot."""
        steps = self.plain.steps
        uncertain = {
            steps[position] for position, chance in measured.items() if chance > NEGLIGIBLE
        }
        resets = (step for step in self.plain.reading.steps if isinstance(step, Reset))
        self.certain = frozenset(s.number for s in resets if s.number and s not in uncertain)
        for name in "deferred", "offers":
            vars(self).pop(name, None)

    def _feasible(self, form: str) -> list[Offer]:
        bits = 2 if form == DENSITY else 1
        # Each step that is deferred takes a spare, but for at most a reset that follows it.
        spares = (self.plain.reading.deferrable - len(self.certain)) // 2
        deferred = self.deferred if bits * spares <= MOST_BITS else None
        normals = [n for n in (self.plain, deferred) if n and bits * n.width <= MOST_BITS]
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

    def required(self) -> Offer | FrameOffer | None:
        """The form, beside the chain, that the options or the circuit leave no choice about."""
        form, plain = self._settings.form, self.plain
        if plain.reading.saves_tableau and form not in ("auto", FRAME):
            raise InputError(f"form='{form}' cannot save a stabilizer state. Use form='auto'.")
        if form == FRAME or plain.reading.saves_tableau:
            try:
                return FrameOffer(plain, self._trial, self._guard, math.inf)
            except UnfitError as error:
                way_out = "Leave `form` at 'auto'"
                if plain.reading.saves_tableau:
                    way_out = "Only that form saves stabilizers, so save another kind of state"
                raise InputError(f"The Clifford frame cannot hold {error}. {way_out}.") from None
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
    def _is_free(self) -> bool:
        settings = self._settings
        return settings.form == "auto" and not asks_for_chain(settings, self.plain.width)

    def frame(self, limit: float, stake: float = math.inf) -> FrameOffer | None:
        """The frame, unless it cannot hold the circuit or its core would pass `limit`."""
        if not self._frame and limit > self._tried_limit:
            try:
                self._frame = FrameOffer(self.plain, self._trial, self._guard, limit, stake)
            except (UnfitError, MemoryLimitError):
                self._tried_limit = limit
            except TooEarlyError as error:
                self._framing_cost += error.args[0]
        return self._frame

    @cached_property
    def _framing_cost(self) -> float:
        """What it takes to learn the frame's price."""
        may_frame = self._experiment.may_frame and self._is_free
        return framing_cost(self.plain) if may_frame else math.inf

    def easy_frame(self) -> FrameOffer | None:
        """The frame, if its core costs less than a mere try of the chain would.

        It is looked at first where chance parts the shots, or where many gates reach far.
        """
        plain, stake = self.plain, TUNING.least_allowance
        if plain.is_certain:
            is_tangled = plain.width > NARROW and plain.census.phases > 2 * plain.width
            if not is_tangled or plain.gates.most_bits() < 2 * TUNING.small_bond:
                return None
        stake += compile_cost(plain) + PER_STEP * len(plain.steps)
        frame = self.frame(4 * stake, stake) if self._framing_cost <= stake else None
        return frame if frame and frame.is_exact and frame.core_cost <= stake else None

    @cached_property
    def offers(self) -> list[Offer]:
        """The dense forms that may take the chain's place."""
        plain = self.plain
        if not self._is_free:
            return []
        offers = self._feasible(VECTOR)
        if is_mixed(plain) or not (self._experiment.keeps_clbits or plain.is_certain):
            offers += [] if saves_each_state(plain) else self._feasible(DENSITY)
        return offers

    @property
    def has_others(self) -> bool:
        """Whether another form than the chain may be taken."""
        return bool(self.offers) or min(self._framing_cost, self._splitting_cost) < math.inf

    def warning(self, outcome: Outcome) -> str | None:
        """What to tell a user who asked for exact values, if they were sampled."""
        form = outcome.form
        wished = self._settings.method == DENSITY and self.wants_values and is_mixed(self.plain)
        if not wished or form == DENSITY or not outcome.is_drawn:
            return None
        obstacle = self.offer(DENSITY, self.plain).obstacle(self._settings, self._guard)
        return (
            f"Although method='density_matrix', saved and estimated values are averages over "
            f"{self._trial.all_shots} random trajectories. {obstacle or '`form` asks for that.'}"
        )

    def cheapest_dense(self, measured: Mapping[int, float] | None) -> tuple[float, Offer | None]:
        """The best of the `offers` and its price. `measured` is as for `histories`."""
        priced = ((self._price(offer, measured), offer) for offer in self.offers)
        return min(priced, key=lambda pair: pair[0], default=(math.inf, None))

    def _frame_price(self, stake: float, dense_price: float) -> float:
        """It counts as infinite until the nanoseconds at `stake` make it worth finding out."""
        if not self._frame and min(stake, dense_price / 2) <= self._framing_cost:
            return math.inf
        frame = self.frame(min(dense_price / 2, HOPELESS), min(stake, dense_price / 2))
        return self.price(frame.cost, frame.is_exact) if frame else math.inf

    @cached_property
    def _splitting_cost(self) -> float:
        """What it takes to find the cones."""
        settings, plain = self._settings, self.plain
        is_free = settings.form == "auto" and settings.qubit_order == "auto"
        if not (is_free and self._experiment.may_split and self.wants_values):
            return math.inf
        saves = (step for step in plain.steps if isinstance(step, Save))
        return splitting_cost(plain, self._trial.terms or sum(len(save.params) for save in saves))

    @cached_property
    def cones(self) -> ConeOffer | None:
        """Without noise, deferring keeps even a wide cone exact."""
        is_pure = self._trial.observables and Channel not in self.plain.kinds
        normal = self.deferred if is_pure and self.deferred else self.plain
        return ConeOffer.find(normal, self._trial, self._settings, self._guard, self.price)

    def _cones_price(self, stake: float, dense_price: float) -> float:
        """As `_frame_price`."""
        if "cones" not in vars(self) and min(stake, dense_price / 2) <= self._splitting_cost:
            return math.inf
        return self.cones.price if self.cones else math.inf

    def other_prices(self, stake: float, dense_price: float) -> tuple[float, float]:
        """Of the frame and of the cones. That which is quicker to find may spare the other."""
        if self._framing_cost < self._splitting_cost:
            in_frame = self._frame_price(stake, dense_price)
            return in_frame, self._cones_price(stake, min(dense_price, in_frame))
        in_cones = self._cones_price(stake, dense_price)
        return self._frame_price(stake, min(dense_price, in_cones)), in_cones

    def planned_frame(self) -> FrameOffer | None:
        """The frame for a plan, which should not take long to make."""
        return self.frame(HOPELESS, PLANNING) if framing_cost(self.plain) < PLANNING else None

    def costs(self) -> dict[str, float]:
        """The nanoseconds of each form, beside the chain, that can run the circuit."""
        feasible = {form: self._feasible(form) for form in (VECTOR, DENSITY)}
        costs = {form: min(o.cost() for o in offers) for form, offers in feasible.items() if offers}
        frame = self.planned_frame()
        return costs | ({FRAME: framing_cost(self.plain) + frame.cost} if frame else {})
