"""Expected EIRP above the horizon, and the power that an emission mask leaves a design.

Expected EIRP is the mean of linear EIRP over the beams, over all azimuths, and over a window of
elevation with the weight cos(elevation). Windows are in the ground's frame, and beams in the
panel's. A beam has the sector's whole power, equal in each sub-array, and each sub-array's phase
cancels that of its own response in the beam's direction.

So each window is a Hermitian form in the elements' excitations, which is worked out once.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cdta_gpu.assess.tilt_search import allowed_tilts
from cdta_gpu.backends.scaling import AnyArray, abs2
from cdta_gpu.channel.element import element_fields
from cdta_gpu.channel.panel import Panel, element_offsets_wavelengths
from cdta_gpu.channel.patterns.mounting import mount_patterns
from cdta_gpu.channel.synthesis import panel_directions, phase_slopes_rad
from cdta_gpu.config.emission_settings import Window
from cdta_gpu.config.schema import Config, Link
from cdta_gpu.study.design import Design
from cdta_gpu.study.sources import USUAL_FREQUENCY_HZ, carrier_hz
from cdta_gpu.support.digests import array_digest
from cdta_gpu.support.errors import InputError

USUAL_SCAN_DEG = (-60.0, 60.0), (-12.0, 0.0)
"""Ours: the azimuths and elevations of a three-sector macro site, where the config has no scan."""

_BEAM_CELL_DEG = 12, 2
"""Ours. The default beams lie at the centres of equal cells that are at most so wide and high."""

_LEAST_POINTS_PER_RAD, _POINTS_PER_LOBE = 60, 3
"""Of the sums over angle. A lobe is 1/L radians wide, for an aperture of L wavelengths."""

_DIRECTIONS_AT_ONCE = 4096
_NO_GAIN = 1e-30

MOST_BACKOFF_DB = 30.0
"""Ours. A mask that leaves less than a thousandth of the power is taken to be a mistake."""


class Emission(NamedTuple):
    """A design against the mask. The fields are named as in the results."""

    expected_eirp_dbm_per_mhz: tuple[float, ...]
    emission_margin_db: float
    power_backoff_db: float


class EmissionModel:
    """A panel's expected gain in each window of the config's mask, for any feed."""

    def __init__(self, config: Config, built_in: bool) -> None:
        """`built_in` says whether the built-in model is used, whose carrier then applies."""
        self.windows, self._config = config.emission.windows, config
        self.limits = np.array([limit for _, _, limit in self.windows], float)
        self._panel = panel = config.array.at_tilt(0)
        self._frequency_hz = carrier_hz(config, built_in) or USUAL_FREQUENCY_HZ
        azimuth, elevation, weights = beams_of(config).T
        self._beam_weights = weights / weights.sum()
        self._responses = self._beam_responses(np.radians(90 - elevation), np.radians(azimuth))
        patterns = mount_patterns(panel, self._frequency_hz)
        self._has_equal_elements = not (patterns and patterns.per_element)
        form = self._spectrum if self._has_equal_elements else self._matrix
        self._forms = np.array([form(*_directions(panel, x)) for x in self.windows])
        self._known: dict[Design, np.ndarray] = {}

    @property
    def digest(self) -> str:
        parts = self._forms, self._responses, self._beam_weights, self.limits
        return array_digest(*(x.astype(np.complex64) for x in parts))

    def window_gains(self, xp: Any, feeds: AnyArray) -> AnyArray:
        """(window,): the expected gain, from the untilted panel's feeds (sub-array, element)."""
        towards = self._responses @ feeds.T  # (polarisation, beam, sub-array)
        size = xp.abs(xp.where(towards == 0, 1, towards))
        phases = xp.where(towards == 0, 1, towards.conj() / size)
        excitations = phases @ feeds / math.sqrt(len(feeds))  # (polarisation, beam, element)
        if self._has_equal_elements:
            rows, columns = self._panel.rows, self._panel.columns
            grids = excitations[0].reshape(-1, rows, columns)
            power = abs2(xp.fft.fft2(grids, (2 * rows, 2 * columns))).reshape(len(grids), -1)
            return self._forms @ (self._beam_weights @ power)
        each = ((excitations @ self._forms) * excitations.conj()).sum(axis=-1).real
        return each.mean(axis=1) @ self._beam_weights

    def eirp_dbm_per_mhz(self, xp: Any, feeds: AnyArray, link: Link) -> AnyArray:
        gains = xp.maximum(self.window_gains(xp, feeds), _NO_GAIN)
        return _density_dbm_per_mhz(link) + 10 * xp.log10(gains)

    def of(self, design: Design, link: Link) -> Emission:
        if design not in self._known:
            feeds = design.feed_matrix(self._panel) * feed_losses(self._config, design)
            self._known[design] = np.maximum(self.window_gains(np, feeds), _NO_GAIN)
        eirp = _density_dbm_per_mhz(link) + 10 * np.log10(self._known[design])
        margin_db = float((self.limits - eirp).min())
        return Emission(tuple(eirp.tolist()), margin_db, max(0.0, -margin_db))

    def worst_of(self, design: Design, links: Sequence[Link]) -> Emission:
        """Under the link that sends the most power per MHz."""
        return self.of(design, max(links, key=_density_dbm_per_mhz))

    def _beam_responses(self, theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
        """(polarisation, beam, element): each element's co-polar field towards each beam."""
        fields = element_fields(self._panel, self._frequency_hz, theta, phi)
        co_polar = (fields * fields.mean(axis=0).conj()).sum(axis=2)
        return (co_polar * self._steering(theta, phi)[:, None]).transpose(1, 2, 0)

    def _steering(self, theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
        """(element, direction)."""
        _, y, z = element_offsets_wavelengths(self._panel).T[..., None]
        return np.exp(2j * np.pi * (y * np.sin(theta) * np.sin(phi) + z * np.cos(theta)))

    def _spectrum(self, theta: np.ndarray, phi: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """For equal elements, the form depends only on the distance between two of them.

        It is then a weight for each bin of the excitations' transform, padded to twice the size.
        """
        panel = self._panel
        gain = abs2(element_fields(panel, self._frequency_hz, theta, phi)[0]).sum(axis=1).mean(0)
        by_row, by_column = (
            np.exp(1j * np.outer(np.fft.fftfreq(2 * count, 1 / (2 * count)), slope))
            for slope, count in zip(
                phase_slopes_rad(panel, theta, phi), (panel.rows, panel.columns), strict=True
            )
        )
        return np.fft.ifft2((by_row * (gain * weights)) @ by_column.T).real.ravel()

    def _matrix(self, theta: np.ndarray, phi: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(polarisation, element, element), for elements with patterns of their own."""
        total: Any = 0
        for start in range(0, len(theta), _DIRECTIONS_AT_ONCE):
            part = slice(start, start + _DIRECTIONS_AT_ONCE)
            fields = element_fields(self._panel, self._frequency_hz, theta[part], phi[part])
            steering = self._steering(theta[part], phi[part]) * np.sqrt(weights[part])
            fields = fields * steering[:, None, None]
            rows = fields.swapaxes(0, 1).reshape(fields.shape[1], len(fields), -1)
            total += rows @ rows.conj().mT
        return total


def emission_model(config: Config, built_in: bool) -> EmissionModel | None:
    return EmissionModel(config, built_in) if config.emission.mask else None


def feed_losses(config: Config, design: Design) -> np.ndarray:
    """(sub-array, 1): the share of the amplitude that each feed passes."""
    loss_db = config.system.split_loss_db if config.system.link == "practical" else 0.0
    return 10 ** (-loss_db * np.log2(design.layout.selection.sum(axis=1, keepdims=True)) / 20)


def beams_of(config: Config) -> np.ndarray:
    """(beam, azimuth | elevation | weight), in degrees in the panel's frame."""
    if given := config.emission.beams:
        return np.array([(*beam, 1)[:3] for beam in given], float)
    scan = config.array.scan
    ranges = (scan.azimuth_deg, scan.elevation_deg) if scan else USUAL_SCAN_DEG
    centres = []
    for (lowest, highest), widest in zip(ranges, _BEAM_CELL_DEG, strict=True):
        cells = max(1, math.ceil((highest - lowest) / widest))
        centres.append(lowest + (np.arange(cells) + 0.5) * (highest - lowest) / cells)
    return np.array([(x, y, 1) for x in centres[0] for y in centres[1]])


def emission_notes(config: Config, built_in: Sequence[bool]) -> list[str]:
    """What the expected EIRP rests on. `built_in` has an entry for each scenario."""
    if not config.emission.mask:
        return []
    notes = []
    if not (config.emission.beams or config.array.scan):
        notes.append(
            "Expected EIRP is averaged over beams within ±60° of azimuth and from -12° to 0° of "
            "elevation. For your own, set array.scan or emission.beams."
        )
    if not all(built_in):
        notes.append(
            "Expected EIRP comes from the config's panel (its spacings, element and tilts), and "
            "not from the given channels. Check that both describe the same panel."
        )
        patterns = mount_patterns(config.array, carrier_hz(config, False) or USUAL_FREQUENCY_HZ)
        notes += patterns.notes if patterns else ()
    return notes


def check_mask(config: Config, model: EmissionModel, design: Design, tilt_deg: float) -> None:
    """Refuses a mask that leaves this design next to no power, at any tilt that it may have."""
    is_free = config.array.electrical_downtilt_deg == "auto"
    tilted = (
        map(design.at_tilt, allowed_tilts(config.array)) if is_free else [design.or_tilt(tilt_deg)]
    )
    links = [scenario.link for scenario in config.all_scenarios()]
    best = max((model.worst_of(x, links) for x in tilted), key=lambda x: x.emission_margin_db)
    if best.power_backoff_db > MOST_BACKOFF_DB:
        lowest, highest, limit = binding_window(model.windows, best.expected_eirp_dbm_per_mhz)
        raise InputError(
            f"emission.mask cannot be met with any useful power: {limit:g} dBm/MHz from "
            f"{lowest:g}° to {highest:g}° needs a back-off of {best.power_backoff_db:.0f} dB, and "
            "no feed makes up for that. Check that the limits are in dBm/MHz, and check "
            "link.tx_power_dbm and link.bandwidth_hz."
        )


def binding_window(windows: Sequence[Window], eirp_dbm_per_mhz: Sequence[float]) -> Window:
    """The window with the least margin."""
    pairs = zip(windows, eirp_dbm_per_mhz, strict=True)
    return min(pairs, key=lambda pair: pair[0][2] - pair[1])[0]


def _density_dbm_per_mhz(link: Link) -> float:
    assert link.bandwidth_hz is not None
    return link.tx_power_dbm - 10 * math.log10(link.bandwidth_hz / 1e6)


def _directions(panel: Panel, window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """θ and φ in the panel's frame, and weights that sum to 1, each as (direction,)."""
    extent = math.hypot(
        panel.rows * panel.spacing_z_wavelengths, panel.columns * panel.spacing_y_wavelengths
    )
    per_rad = max(_LEAST_POINTS_PER_RAD, _POINTS_PER_LOBE * extent)
    lowest, highest = np.radians(window[:2])
    nodes, weights = np.polynomial.legendre.leggauss(2 + math.ceil(per_rad * (highest - lowest)))
    elevation = lowest + (nodes + 1) / 2 * (highest - lowest)
    azimuths = 4 * math.ceil(per_rad * np.pi / 2)
    theta, phi = np.meshgrid(
        np.pi / 2 - elevation, 2 * np.pi * ((np.arange(azimuths) + 0.5) / azimuths - 0.5)
    )
    weights = np.broadcast_to(weights * np.cos(elevation), theta.shape).ravel()
    return *panel_directions(panel, theta.ravel(), phi.ravel())[:2], weights / weights.sum()
