"""Every slot engine against the literal one, and that against closed forms."""

import math
from dataclasses import replace

import jax
import numpy as np
import pytest

from cdta_gpu import InputError
from cdta_gpu.backends.compute import Compute
from cdta_gpu.system import jax_engine
from cdta_gpu.system.array_engine import NumpyEngine
from cdta_gpu.system.cpu import eigenmodes, receivers, sector
from cdta_gpu.system.drop import DropChannels, Extent, NetworkLink, Transmitter
from cdta_gpu.system.engines import open_engine, second_engine, simulate_drop
from cdta_gpu.system.practical import Practical, SoundingNumbers
from cdta_gpu.system.reference import ReferenceEngine
from cdta_gpu.system.scheduling import Scheduler

USUAL = Scheduler(snr=1e3, max_layers=16, gap=1.0, cap=7.4)
MODEM = Scheduler(snr=1e3, max_layers=4, gap=2.0, cap=7.4)
PRACTICAL = Practical(data_share=0.6, user_power=40.0, target_power=6.0, alpha=0.8)
BACKENDS = ("numba", "numpy", "jax")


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
    return Transmitter(selection / np.sqrt(selection.sum(axis=1, keepdims=True)) * phases)


def awkward():
    """Twins, a user with no channel, one with a dead port, and a sector that nobody joins."""
    channels = network(3)
    channels[1], channels[2], channels[3, :, 1] = 2j * channels[0], 0, 0
    channels[:, 2] *= 1e-3
    return channels


def drop(*subcarriers, **more):
    return DropChannels(np.array(subcarriers), **more)


def aged(seed, **size):
    now = network(seed, **size)
    older = drop(now + 0.3 * np.roll(now, 1, axis=-1))
    return drop(now, stale=older.as_sounded, seed=(seed,))


def literal(channels, scheduler, practical=None, extent=Extent.DOWNLINK):
    """With a port for each element."""
    digital, link = Transmitter(np.eye(channels.shape[-1])), NetworkLink(scheduler, practical)
    return ReferenceEngine().user_rates(drop(channels), [digital], link, extent)[0, -1]


PAIRS, UNEVEN = feeds([1, 1, 2, 2, 3, 3]), feeds([1, 2, 2, 1, 3, 4])
OUTSIDE = np.random.default_rng(0).uniform(0, 5, (2, 6, 2))
CASES = {
    "usual": (drop(network(0)), USUAL, None),
    "all at the cap": (drop(network(1, sectors=1, users=3)), USUAL._replace(snr=1e9), None),
    "no cap, a gap, few layers": (drop(network(2)), Scheduler(1e4, 3, 2.5, math.inf), None),
    "awkward": (drop(awkward()), USUAL, None),
    "one port at each end": (drop(network(4, ports=1, polarisations=1)), USUAL, None),
    "single precision": (drop(network(5, users=6).astype(np.complex64)), USUAL, None),
    "three ports": (drop(network(6, users=5, ports=3)), USUAL, None),
    "practical": (aged(7, ports=4), MODEM, PRACTICAL),
    "practical, awkward": (drop(awkward()), MODEM, PRACTICAL._replace(extra_error=0.1)),
    "practical, crowded": (aged(8, users=11, sectors=1, ports=1), MODEM, PRACTICAL),
    "practical, more ports than users": (aged(9, users=2, sectors=2), MODEM, PRACTICAL),
    "practical, subcarriers": (
        drop(network(10, users=6), network(11, users=6), outside=OUTSIDE),
        MODEM,
        PRACTICAL,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_every_engine_gives_the_references_rates(case):
    channels, link = CASES[case][0], NetworkLink(*CASES[case][1:])
    extent = Extent.BOTH_DIRECTIONS if link.practical else Extent.DOWNLINK
    extent = Extent.ALL_LOADS if case == "practical" else extent
    designs = [PAIRS, UNEVEN._replace(power_share=0.5), feeds([1, 2, 3, 1, 2, 3], 1.0)]
    expected = ReferenceEngine().user_rates(channels, designs, link, extent)
    is_silent = ~channels.links.any(axis=(0, 2, 3, 4, 5))
    assert np.count_nonzero(expected[..., ~is_silent]) >= 0.9 * expected[..., ~is_silent].size
    for backend in BACKENDS:
        found = simulate_drop(channels, designs, link, open_engine(Compute(backend)), extent)
        assert (np.isnan(found) == is_silent).all()
        np.testing.assert_allclose(np.nan_to_num(found), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("backend", BACKENDS)
def test_each_engine_is_checked_by_another_and_states_its_limit(backend):
    engine = open_engine(Compute(backend))
    assert engine.support.backend == backend != second_engine(engine).support.backend
    with pytest.raises(InputError, match=r"5 ports.*up to 4"):
        simulate_drop(drop(network(0, ports=5)), [PAIRS], NetworkLink(USUAL), engine)


def test_users_on_orthogonal_ports_share_the_power_equally():
    rates = literal(np.eye(4).reshape(2, 1, 2, 1, 4), USUAL._replace(snr=40, gap=2))
    assert rates == pytest.approx([2 * math.log2(1 + 40 / 4 / 2)] * 2)


def test_users_that_cannot_be_separated_share_the_time_equally():
    rates = literal(np.array([1.0, 10.0]).reshape(2, 1, 1, 1, 1), USUAL._replace(snr=1))
    assert rates == pytest.approx([math.log2(2) / 2, math.log2(101) / 2])


def test_a_receiver_with_two_ports_rejects_one_interfering_beam():
    own, other = np.array([1, 0]), np.array([0.6, 0.6])
    channels = np.array([[own, other], [other, own]]).reshape(2, 2, 2, 1, 1)
    rates = literal(channels, Scheduler(1e6, 1, 1, math.inf))
    assert rates == pytest.approx([math.log2(1e6 / 2)] * 2, abs=1e-4)


def test_a_user_joins_one_sector_for_all_subcarriers():
    """On the second subcarrier it hears the other sector better, and stays where it is."""
    channels = drop(*np.array([[4.0, 1.0], [1.0, 2.0]]).reshape(2, 1, 2, 1, 1, 1).astype(complex))
    link = NetworkLink(USUAL._replace(snr=1))
    for engine in (ReferenceEngine(), open_engine(Compute("numba"))):
        rates = simulate_drop(channels, [Transmitter(np.eye(1))], link, engine)
        assert rates.item() == pytest.approx((math.log2(17) + math.log2(2)) / 2)


def test_a_crowded_sector_gets_enough_slots_to_serve_everyone():
    channels = drop(network(6, users=80, sectors=1, ports=1, polarisations=1))
    rates = simulate_drop(channels, [PAIRS], NetworkLink(USUAL), open_engine(Compute("numba")))
    assert rates.min() > 0.2 * np.median(rates) > 0


PERFECT = PRACTICAL._replace(estimator_gain=1e30)


def test_without_impairments_the_practical_link_is_the_ideal_one():
    channels, engine = drop(network(0, ports=4)), open_engine(Compute("numba"))
    none = PERFECT._replace(data_share=1, limits_amplifiers=False)
    ideal, practical = (
        simulate_drop(channels, [PAIRS], NetworkLink(USUAL, x), engine) for x in (None, none)
    )
    np.testing.assert_allclose(practical, ideal, rtol=1e-9)


def test_the_hottest_amplifier_sets_the_power():
    """The beam (2, 1)/√5 puts 4/5 of the power on a port that may have 1/2."""
    rate = literal(np.array([2.0, 1.0]).reshape(1, 1, 1, 1, 2), MODEM._replace(snr=8), PERFECT)
    assert rate == pytest.approx(0.6 * math.log2(1 + 8 * 5 * (5 / 8) / 2))


@pytest.mark.parametrize(
    ("gain", "band_share"), [(1.0, 1), (0.01, 40 / 6 / 0.01**-0.8), (1e-4, 0.04)]
)
def test_a_user_that_is_short_of_power_sends_on_a_part_of_the_band(gain, band_share):
    channels = np.full((1, 1, 1, 1, 4), math.sqrt(gain))
    snr = min(40, 6 * gain**-0.8) * 4 * gain / band_share
    rate = literal(channels, MODEM, PERFECT, Extent.BOTH_DIRECTIONS)
    assert rate == pytest.approx(band_share * 0.6 * math.log2(1 + snr / 2))


def test_each_impairment_costs_rate():
    channels, engine = aged(0, users=18, ports=4), open_engine(Compute("numba"))

    def rate(channels, practical):
        return simulate_drop(channels, [PAIRS], NetworkLink(MODEM, practical), engine).sum()

    fresh = replace(channels, stale=None)
    rates = [
        rate(fresh, PERFECT._replace(limits_amplifiers=False)),
        rate(fresh, PERFECT),
        rate(channels, PERFECT),
        rate(channels, PRACTICAL),
        rate(channels, PRACTICAL._replace(extra_error=0.3)),
    ]
    assert rates == sorted(set(rates), reverse=True)


def test_a_ports_own_phase_changes_no_rate():
    turned = Transmitter(PAIRS.feeds * np.exp(1j * np.arange(3))[:, None])
    link, engine = NetworkLink(MODEM, PRACTICAL), open_engine(Compute("numba"))
    first, second = simulate_drop(aged(1), [PAIRS, turned], link, engine, Extent.ALL_LOADS)
    np.testing.assert_allclose(first, second, rtol=1e-8)


def test_the_errors_are_white_and_do_not_depend_on_the_number_of_slots():
    numbers = SoundingNumbers((3,), users=50, user_ports=2, ports=4)
    errors = numbers.errors.reshape(-1, 8)
    np.testing.assert_allclose(errors.T @ errors.conj() / len(errors), np.eye(8), atol=0.1)
    assert np.array_equal(numbers.entries(48), numbers.entries(90)[:48])
    other_drop = SoundingNumbers((4,), users=50, user_ports=2, ports=4)
    assert np.mean(numbers.entries(24) == other_drop.entries(24)) < 0.01
    assert len(np.unique(numbers.entries(24))) > 0.8 * 24 * 50


def test_for_cuda_the_downlink_is_one_program_with_batched_solvers():
    link, numbers = NetworkLink(MODEM, PRACTICAL), SoundingNumbers((0,), 9, 2, 6)
    (ports,) = NumpyEngine().port_drops(aged(0), [PAIRS], link)
    downlinks = jax.tree.map(lambda x: np.stack([x] * 4), ports.downlink(link, 0, numbers))
    with jax.enable_x64(True):
        traced = jax_engine.downlink_rates.trace(link, numbers.errors, downlinks)
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    factorisations = [line for line in text.splitlines() if "@cusolver_getrf" in line]
    assert len(factorisations) == 2
    assert all("tensor<4x3x" in line for line in factorisations)
    assert "callback" not in text


def test_the_compiler_does_not_choose_how_the_slots_are_rounded():
    """With `fastmath`, a cluster's workers and the client could differ in the last bit."""
    functions = [x for module in (eigenmodes, receivers, sector) for x in vars(module).values()]
    steps = [x for x in functions if hasattr(x, "targetoptions")]
    assert len(steps) > 5
    assert not any(step.targetoptions.get("fastmath") for step in steps)
