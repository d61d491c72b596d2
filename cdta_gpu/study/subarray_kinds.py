"""Which of a design's sub-arrays are the same part."""

import numpy as np

from cdta_gpu.study.design import Design
from cdta_gpu.tiling.picture import shapes_in

_SAME_WEIGHT = 1e-6


def subarray_kinds(design: Design) -> list[int]:
    """A number for each sub-array, from 0, that is equal for equal shapes with equal weights.

    A turned or mirrored shape is another part, since the elements and the tilt do not turn.
    """
    layout, kinds = design.layout, []
    weights = (
        np.ones(len(layout.aggregation)) if design.weights is None else np.array(design.weights)
    )
    known: list[tuple[object, np.ndarray]] = []
    for shape, members in zip(shapes_in(layout.grid), layout.selection, strict=True):
        own = weights[members] / np.linalg.norm(weights[members])
        is_same = [x == shape and abs(np.vdot(own, y)) > 1 - _SAME_WEIGHT for x, y in known]
        if not any(is_same):
            known.append((shape, own))
        kinds.append(is_same.index(True) if any(is_same) else len(known) - 1)
    return kinds
