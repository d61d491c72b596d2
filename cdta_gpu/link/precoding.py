"""How the base station chooses its streams and beams."""

import math
from dataclasses import dataclass
from typing import Literal

Precoder = Literal["zf", "rzf", "truncated"]
StreamChoice = Literal["all", "greedy"]


@dataclass(frozen=True)
class Precoding:
    """The defaults are the paper's.

    Attributes:
        cutoff: for `truncated`, the share of the largest singular value under which one is dropped.
        max_stream_rate: a cap on each stream's rate, in bit/s/Hz.
    """

    precoder: Precoder = "zf"
    streams: StreamChoice = "all"
    cutoff: float = 0.0
    max_stream_rate: float = math.inf
