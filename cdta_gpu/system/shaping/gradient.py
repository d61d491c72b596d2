"""The gradient of a typical user's log rate by the unknowns of a feed, from JAX."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cdta_gpu.assess.array_pattern import grid_place
from cdta_gpu.assess.emission import feed_losses
from cdta_gpu.assess.side_lobes import SideLobeLimit
from cdta_gpu.backends.scaling import AnyArray, abs2
from cdta_gpu.study.design import Design
from cdta_gpu.system.sector_model import SectorModel
from cdta_gpu.system.shaping.held_slots import HeldSlots, weighted_rate
from cdta_gpu.system.shaping.shared_feeds import SharedFeeds

_SOFTNESS_DB = 0.5
"""Ours. A margin starts to count about so far from its limit, so that no gradient jumps."""

_SIDE_LOBE_PRICE = 0.1
"""Ours: the share of the rate that is worth giving for each dB above the side-lobe limit."""


class HeldLobes(NamedTuple):
    """The elements' fields towards the places where each beam's lobes lie now.

    Attributes:
        steering: (beam, element), the co-polar field in the beam's direction.
        fields: (beam, main lobe | highest side lobe, element, θ | φ).
        max_db: (beam,), the limit. It is infinite for a beam without a side lobe.
    """

    steering: AnyArray
    fields: AnyArray
    max_db: AnyArray

    @classmethod
    def of(cls, limit: SideLobeLimit, design: Design) -> "HeldLobes":
        pattern = limit.pattern
        beams = [pattern.steer(design, *x) for x in pattern.beams_deg]
        return cls(
            np.array([pattern.response(*grid_place(*x)) for x in pattern.beams_deg]),
            np.array(
                [[pattern.fields(*y) for y in (x.peak, x.side_lobe or x.peak)] for x in beams]
            ),
            np.array([limit.max_db if x.side_lobe else np.inf for x in beams]),
        )

    def margins_db(self, xp: Any, feeds: AnyArray) -> AnyArray:
        """(beam,), from the untilted panel's feeds (sub-array, element)."""
        excitations = xp.exp(-1j * xp.angle(self.steering @ feeds.T)) @ feeds
        main, side = abs2(xp.einsum("be,bleq->lbq", excitations, self.fields)).sum(axis=2)
        return self.max_db - 10 * xp.log10(side / main)


class FeedMerit:
    """The mean log rate in one scenario, at the power that the mask allows.

    Side lobes above their limit are taken from it at a fixed price.
    """

    def __init__(self, shared: SharedFeeds, sectors: SectorModel, device: Any) -> None:
        self._shared, self._sectors, self._device = shared, sectors, device
        plain, losses = shared.plain, feed_losses(sectors.config, shared.plain)
        self._on_channels = sectors.transmitter(plain).feeds
        self._on_panel = plain.feed_matrix(sectors.array.at_tilt(0)) * losses
        self._gradient = jax.jit(jax.grad(self._merit))

    def value(
        self, unknowns: np.ndarray, simulated: np.ndarray, held: HeldSlots, lobes: HeldLobes | None
    ) -> float:
        """In NumPy, but for a constant. `held` was made with the unknowns `simulated`."""
        return float(self._merit(unknowns, simulated, held, lobes, np))

    def gradient(
        self, unknowns: np.ndarray, held: HeldSlots, lobes: HeldLobes | None
    ) -> np.ndarray:
        with jax.enable_x64(True), jax.default_device(self._device):
            return np.asarray(self._gradient(unknowns, unknowns, held, lobes), float)

    def _merit(
        self,
        unknowns: AnyArray,
        simulated: AnyArray,
        held: HeldSlots,
        lobes: HeldLobes | None,
        xp: Any = jnp,
    ) -> AnyArray:
        factors = self._shared.factors(xp, unknowns)
        power_db = self._power_db(xp, factors)
        power_db -= self._power_db(xp, self._shared.factors(xp, simulated))
        merit = weighted_rate(xp, self._sectors.link, held, self._on_channels * factors, power_db)
        if lobes is None:
            return merit
        margins_db = lobes.margins_db(xp, self._on_panel * factors)
        return merit + _SIDE_LOBE_PRICE * _soft_shortfall_db(xp, margins_db)

    def _power_db(self, xp: Any, factors: AnyArray) -> AnyArray:
        """Over full power."""
        if not (emission := self._sectors.emission):
            return 0.0
        eirp = emission.eirp_dbm_per_mhz(xp, self._on_panel * factors, self._sectors.settings)
        return _soft_shortfall_db(xp, emission.limits - eirp)


def _soft_shortfall_db(xp: Any, margins_db: AnyArray) -> AnyArray:
    """A smooth minimum of the margins and 0."""
    exponents = xp.append(-margins_db / _SOFTNESS_DB, 0)
    return -_SOFTNESS_DB * xp.logaddexp.reduce(exponents)
