"""How the base station chooses its streams and beams."""

import math
from dataclasses import dataclass
from typing import Literal

MODEM_CAP = 7.4
"""256-QAM at the highest code rate, in bit/s/Hz."""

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

    def features(
        self, has_interference: bool = False, has_csi_error: bool = False
    ) -> frozenset[str]:
        """How the link differs from the paper's. A backend needs a kernel for each difference."""
        present = {
            self.precoder: self.precoder != "zf",
            self.streams: self.streams != "all",
            "max_stream_rate": math.isfinite(self.max_stream_rate),
            "interference": has_interference,
            "csi_error_db": has_csi_error,
        }
        return frozenset(name for name, is_present in present.items() if is_present)
