"""Every fast simulation of a drop against the literal one, and that against closed forms."""

import math

import jax
import numpy as np
import pytest

from cdta_gpu.backends.compute import Compute
from cdta_gpu.system import jax_slots, layers, numba_slots, reference
from cdta_gpu.system.one_drop import simulate_drop
from cdta_gpu.system.scheduling import Scheduler, Timing

USUAL = Scheduler(snr=1e3, max_layers=16, gap=1.0, cap=7.4)


def network(seed, users=9, sectors=3, ports=2, polarisations=2, elements=6):
    """Each user hears one sector 10 dB better than the others, at levels 30 dB apart."""
    rng = np.random.default_rng(seed)
    shape = users, sectors, ports, polarisations, 2 * elements
    gains = (
        10 ** rng.uniform(-1.5, 0, (users, 1))
        * np.where(np.eye(sectors), 1, 0.3)[rng.integers(sectors, size=users)]
    )
    return rng.standard_normal(shape).view(complex) * gains[..., None, None, None]


def feeds(labels, tilt=0.3):
    selection = np.unique(labels)[:, None] == np.array(labels)
    phases = np.exp(1j * tilt * np.arange(len(labels)))
    return selection / np.sqrt(selection.sum(axis=1, keepdims=True)) * phases


def awkward():
    """Twins, a user with no channel, one with a dead port, and a sector that nobody joins."""
    channels = network(3)
    channels[1], channels[2], channels[3, :, 1] = 2j * channels[0], 0, 0
    channels[:, 2] *= 1e-3
    return channels


PAIRS, UNEVEN = feeds([1, 1, 2, 2, 3, 3]), feeds([1, 2, 2, 1, 3, 4])
CASES = {
    "usual": (network(0), USUAL),
    "all at the cap": (network(1, sectors=1, users=3), USUAL._replace(snr=1e9)),
    "no cap, a gap, few layers": (network(2), Scheduler(1e4, 3, 2.5, math.inf)),
    "awkward": (awkward(), USUAL),
    "one port at each end": (network(4, ports=1, polarisations=1), USUAL),
    "single precision": (network(5, users=6).astype(np.complex64), USUAL),
}


@pytest.mark.parametrize("case", CASES)
def test_every_backend_gives_the_references_rates(case):
    channels, scheduler = CASES[case]
    expected = [reference.user_rates(channels, x, scheduler) for x in (PAIRS, UNEVEN)]
    assert np.count_nonzero(expected) >= 2 * len(channels) - 2
    for backend in ("numba", "numpy", "jax"):
        found = simulate_drop(channels[None], [PAIRS, UNEVEN], scheduler, Compute(backend))
        assert (np.isnan(found) == ~channels.any(axis=(1, 2, 3, 4))).all()
        np.testing.assert_allclose(np.nan_to_num(found), expected, rtol=0, atol=1e-8)


def test_users_on_orthogonal_ports_share_the_power_equally():
    channels = np.eye(4).reshape(2, 1, 2, 1, 4)
    rates = reference.user_rates(channels, np.eye(4), USUAL._replace(snr=40, gap=2))
    assert rates == pytest.approx([2 * math.log2(1 + 40 / 4 / 2)] * 2)


def test_users_that_cannot_be_separated_share_the_time_equally():
    channels = np.array([1.0, 10.0]).reshape(2, 1, 1, 1, 1)
    rates = reference.user_rates(channels, np.eye(1), USUAL._replace(snr=1))
    assert rates == pytest.approx([math.log2(2) / 2, math.log2(101) / 2])


def test_a_receiver_with_two_ports_rejects_one_interfering_beam():
    own, other = np.array([1, 0]), np.array([0.6, 0.6])
    channels = np.array([[own, other], [other, own]]).reshape(2, 2, 2, 1, 1)
    rates = reference.user_rates(channels, np.eye(1), Scheduler(1e6, 1, 1, math.inf))
    assert rates == pytest.approx([math.log2(1e6 / 2)] * 2, abs=1e-4)


def test_a_crowded_sector_gets_enough_slots_to_serve_everyone():
    channels = network(6, users=80, sectors=1, ports=1, polarisations=1)
    rates = simulate_drop(channels[None], [PAIRS], USUAL, Compute("numba"))
    assert rates.min() > 0.2 * np.median(rates) > 0


def test_for_cuda_the_whole_drop_is_one_program_with_batched_inverses():
    found, timing = layers.find_layers(layers.port_links(network(0), PAIRS), 2, USUAL)
    found, timing = jax.tree.map(lambda x: np.stack([x] * 4), (found, Timing(*timing)))
    with jax.enable_x64(True):
        traced = jax_slots.simulate_drops.trace(found, USUAL, timing)
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    (factorisation,) = [line for line in text.splitlines() if "@cusolver_getrf" in line]
    assert "tensor<4x3x" in factorisation
    assert "f32" not in text


def test_the_compiler_does_not_choose_how_the_slots_are_rounded():
    """With `fastmath`, a cluster's workers and the client could differ in the last bit."""
    steps = [x for x in vars(numba_slots).values() if hasattr(x, "targetoptions")]
    assert len(steps) > 5
    assert not any(step.targetoptions.get("fastmath") for step in steps)
