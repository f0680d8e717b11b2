"""What to tell the user when no method has answered."""

from __future__ import annotations

from typing import NamedTuple

from ..errors import MPOError, UnfitError, UnmetError
from .protocol import Question

# An error gives the reasons of at most so many methods.
MOST_REASONS = 3


class Failure(NamedTuple):
    """The lower its `distance`, the nearer the method came to an answer."""

    distance: tuple[int, bool]
    method: str
    kind: type[MPOError]
    reason: str

    @classmethod
    def of(cls, method: str, error: MPOError, has_run: bool) -> Failure:
        """The error itself is not kept, as it would keep the tensors of the run alive."""
        distance = {UnmetError: 0, UnfitError: 2}.get(type(error), 1)
        return cls((distance, not has_run), method, type(error), str(error))


def best_way_out(question: Question, failures: list[Failure]) -> MPOError:
    """The reason of the method that came nearest, and after it those of others as near."""
    order = [method.name for method in question.methods]
    failures = sorted(failures, key=lambda failure: (failure.distance, order.index(failure.method)))
    best, form = failures[0], question.settings.form
    if question.engine.guard.meter:  # The question is part of another.
        return best.kind(best.reason)
    others = {each.reason: each.method for each in failures[::-1] if each.distance == best.distance}
    del others[best.reason]
    listed = [f"\n- {method}: {reason}" for reason, method in others.items()][::-1]
    rest = "".join(listed[: MOST_REASONS - 1])
    if form != "auto":
        return best.kind(f"With form='{form}': {best.reason}{rest}\nOr leave form='auto'.")
    return best.kind(f"{best.reason}\nNo other method can run this either.{rest}")
