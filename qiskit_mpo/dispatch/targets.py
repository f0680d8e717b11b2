"""Answer a question as accurately as the options ask, and spend what they leave."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import FidelityError, MemoryLimitError, TooManyShotsError, UnfitError
from ..execution.goals import Samples
from ..execution.interpreter import BYTES_PER_SHOT
from ..execution.outcome import Outcome
from ..methods.choose import choose
from ..methods.protocol import Question
from ..methods.tolerance import best_values, bias_of, noise_of, saved_values, sizes_of, values_of
from ..operators.channel import Channel
from ..reader.steps import LoadMixture, Measure, Reset
from ..runtime._tuning import TUNING
from ..runtime.sums import sampling_error
from ..states.accuracy import Truncation, worst_of

# The share of the allowed infidelity that a run plans to spend. The rest is a margin for errors
# that add up coherently, which the estimate understates.
SPENT_SHARE = 0.5
# Counts cannot show an infidelity under the first figure, nor one of the second over the shots.
UNSEEN, UNSEEN_SHOTS = 1e-6, 0.01
# The share of that which is planned. The last truncations may each take a little more than theirs.
UNSEEN_SHARE = 0.8
# Sampled values go on until their standard error is this share of the target.
NOISE_SHARE = 1 / 3
# The first shots may say little of the spread, so they are multiplied by at most this.
FIRST_GROWTH = 32
# No machine holds this many shots, and the counters of shots do not overflow at it.
MOST_SHOTS = 2**50
# Single precision is kept only for a target of at least this share of the observable's size.
FINEST_SINGLE = 1e-3
# And the default threshold, which drops amplitudes of 1e-8, for one of at least this share.
FINEST_DEFAULT = 1e-7
# No target under this share of an observable's size can be met in double precision.
FINEST_TARGET = 2.0**-53
# An optimiser divides the difference of two values by a step of about 1e-8. The threshold 1e-16
# would drop all that the step does to a state, and the rest of its loss would swamp the difference.
FINE_THRESHOLD = 1e-22


def answer_within_targets(question: Question) -> Outcome:
    trial, settings = question.trial, question.settings
    if _asks_for_density_matrix(question):
        with suppress(UnfitError, MemoryLimitError):
            forced = replace(settings, form="density_matrix")
            return answer_within_targets(replace(question, settings=forced))
    if question.wants_values:
        has_values = trial.observables or saved_values(question)
        if has_values and (settings.target_error or trial.tolerance):
            return _at_target_error(question)
        if settings.is_truncation_unset and trial.parameters is None:
            # If only the coarser threshold fits into the memory, its answer is better than none.
            with suppress(MemoryLimitError):
                return choose(_truncating(question, threshold=FINE_THRESHOLD))
    elif settings.is_truncation_unset and question.circuit.gates.width > TUNING.spending_width:
        question = _spending_the_unseen(question)
    if len(trial.shots) == trial.all_shots or Channel in question.circuit.kinds:
        return _at_target_fidelity(question)
    # Only noise lets a block of shots be run for itself, and here it has all been pruned.
    outcome = choose(replace(question, trial=replace(trial, shots=range(trial.all_shots))))
    if outcome.data is not None:
        outcome.data = outcome.data[trial.shots.start : trial.shots.stop].copy()
    outcome.accuracy = worst_of([outcome.accuracy], len(trial.shots))
    return outcome


def _asks_for_density_matrix(question: Question) -> bool:
    """Aer's `method` does, for the saves and estimates of a mixed state."""
    return (
        (question.settings.method, question.settings.form) == ("density_matrix", "auto")
        and question.wants_values
        and not question.circuit.kinds.isdisjoint({Channel, LoadMixture, Reset})
    )


def _truncating(question: Question, **changes: object) -> Question:
    truncation = replace(question.settings.truncation, **changes)  # type: ignore[arg-type]
    return replace(question, settings=replace(question.settings, truncation=truncation))


def _spending_the_unseen(question: Question) -> Question:
    circuit, trial = question.circuit, question.trial
    if trial.goal is not Samples or not (circuit.reading.final or Measure in circuit.kinds):
        return question
    budget = UNSEEN_SHARE * min(UNSEEN, UNSEEN_SHOTS / trial.all_shots)
    return _truncating(question, budget=budget, spending_from=TUNING.spending_from)


def _at_target_fidelity(question: Question) -> Outcome:
    target = question.settings.target_fidelity
    if target is None:
        return choose(question)
    budget = -SPENT_SHARE * math.log(target)
    outcome = choose(_truncating(question, budget=budget, spending_from=TUNING.spending_from))
    if outcome.accuracy.fidelity < target < 1:
        # The cap took more than was left for it, so leave it the whole budget.
        outcome = choose(question)
    if outcome.accuracy.fidelity < target - 1e-12:
        raise FidelityError(
            f"target_fidelity={target} cannot be reached: the estimate came to "
            f"{outcome.accuracy.fidelity:.6g} at bond dimension {outcome.accuracy.peak_bond}. "
            "Raise matrix_product_state_max_bond_dimension, lower "
            "matrix_product_state_truncation_threshold, or lower the target."
        )
    return outcome


def _at_target_error(question: Question) -> Outcome:
    """Without the option, the trial's tolerance only permits an error and demands nothing."""
    target, sizes = question.settings.target_error, sizes_of(question)
    if target and np.any(target < FINEST_TARGET * sizes):
        raise _beyond_rounding(question, target)
    # A precision may be as fine as it likes, as it demands nothing.
    tolerance = max(target or question.trial.tolerance, FINEST_TARGET**2 * np.max(sizes, initial=0))
    question = replace(question, trial=replace(question.trial, tolerance=tolerance))
    if target and np.any(target < FINEST_SINGLE * sizes):
        question = _truncating(question, single_precision=False)
    is_default = question.settings.truncation.threshold == Truncation.threshold
    if target and is_default and np.any(target < FINEST_DEFAULT * sizes):
        question = _truncating(question, threshold=0.0)
    outcome = _at_target_fidelity(question)
    if target and question.settings.may_add_shots:
        outcome = _with_enough_shots(question, outcome, NOISE_SHARE * target)
    if not target and outcome.bias is None:
        return outcome
    bias, is_bound = bias_of(outcome, sizes, tolerance)
    if target and np.any(bias > target):
        raise FidelityError(
            f"target_error={target} cannot be vouched for at bond dimension "
            f"{outcome.accuracy.peak_bond}. {best_values(values_of(question, outcome), bias)} "
            "Raise the bond cap, or ask for expectation values alone."
        )
    outcome.details["error_estimate"] = float(np.max(bias, initial=0) + noise_of(question, outcome))
    outcome.details["error_is_bound"] = is_bound and not outcome.is_drawn
    if question.trial.observables:
        outcome.data = outcome.data[0], outcome.data[1] + bias
    return outcome


def _beyond_rounding(question: Question, target: float) -> FidelityError:
    text = f"target_error={target} is finer than the rounding of double precision"
    if question.circuit.is_certain:
        return FidelityError(f"{text}. Allow a larger error.")
    return TooManyShotsError(
        f"{text}, and no number of trajectories meets it. Allow a larger error."
    )


def _growth_of_shots(noise: float, floor: float, wanted: float) -> float:
    """The spread falls with the root of the shots, and the `floor` for rare events with them."""
    half_spread = max(noise**2 - floor**2, 0) / wanted**2 / 2
    return max(1.15 * (half_spread + math.hypot(half_spread, min(floor, noise) / wanted)), 1.3)


def _with_enough_shots(question: Question, first: Outcome, wanted: float) -> Outcome:
    """Ask again with more shots, for which an exact method may now be the cheaper."""
    outcome, shots, size = first, question.trial.all_shots, np.max(sizes_of(question), initial=0)
    while (noise := noise_of(question, outcome)) > wanted:
        needed = shots * _growth_of_shots(noise, sampling_error(0, size, shots), wanted)
        if outcome is first and needed * BYTES_PER_SHOT < question.engine.guard.whole:
            needed = min(needed, FIRST_GROWTH * shots)
        shots = math.ceil(min(needed, MOST_SHOTS))
        trial = replace(question.trial, all_shots=shots, shots=range(shots), lead=None)
        try:
            outcome = _at_target_fidelity(replace(question, trial=trial))
        except MemoryLimitError:
            raise TooManyShotsError(
                f"target_error={question.settings.target_error} needs about {needed:.2g} "
                "trajectories, which do not fit into max_memory_mb, and no exact method applies. "
                f"{best_values(values_of(question, outcome), noise)} Allow a larger error."
            ) from None
    if question.trial.observables or outcome is first:
        return outcome
    # The counts and the other saves keep the shots that were asked for.
    averaged = {save.label for save in saved_values(question) if save.mode == "average"}
    saved = first.saved | {label: outcome.saved[label] for label in averaged & {*outcome.saved}}
    accuracy = worst_of([first.accuracy, outcome.accuracy], question.trial.all_shots)
    return replace(outcome, data=first.data, saved=saved, accuracy=accuracy)
