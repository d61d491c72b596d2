"""How a guided search went, as `summary.json` holds it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GuidedProgress:
    """`evaluations` counts pairs of tiling and drop."""

    evaluations: int
