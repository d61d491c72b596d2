"""The reference behind the common interface."""

import numpy as np

from cdta_gpu.backends.base import Backend, Progress
from cdta_gpu.link.reference import downlink
from cdta_gpu.link.scores import Scores


class ReferenceBackend(Backend):
    name = "reference"

    def score(self, tilings: np.ndarray, progress: Progress | None = None) -> Scores:
        parts = []
        for tiling in tilings:
            link = downlink(self.problem, tiling)
            parts.append(Scores.from_streams(self.problem, link.power_mw[None], link.rate[None]))
            if progress:
                progress(1)
        return Scores.join(parts)
