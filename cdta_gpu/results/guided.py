"""How a guided search went, as `summary.json` holds it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GuidedProgress:
    """What the search did besides scoring the run's `evaluated` tilings on all drops.

    Attributes:
        tried: the distinct tilings that were scored on any drops.
        evaluations: the pairs of tiling and drop that were scored.
        fit: the share of the variance among held-out tilings that the model explains. It is None
            where the space was scored whole, or the budget was too small for a model.
        followed_model: false where the search leaned on racing and climbing instead.
    """

    tried: int
    evaluations: int
    fit: float | None
    followed_model: bool
