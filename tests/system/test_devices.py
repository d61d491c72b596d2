"""The simulation on a GPU and on a cluster, with JAX on the CPU standing in for the cards."""

import threading
from functools import cache
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from distributed import Client, LocalCluster

from cdta_gpu import load_config, simulate
from cdta_gpu.backends import dask_client
from cdta_gpu.backends.compute import Compute
from cdta_gpu.backends.doctor import Diagnosis
from cdta_gpu.backends.gpu import jax_devices, nvidia
from cdta_gpu.study.design import Design
from cdta_gpu.support.errors import BackendUnavailableError
from cdta_gpu.system import jax_engine, simulator
from cdta_gpu.system.array_engine import NumpyEngine
from cdta_gpu.system.doctor_check import with_simulation_check
from cdta_gpu.system.drawn_network import drawn_network
from cdta_gpu.system.drop import Extent
from cdta_gpu.system.engines import open_engine, simulate_drop
from cdta_gpu.system.practical import SoundingNumbers
from tests.backends.machines import TWO_CARDS, Driver, install
from tests.system.networks import BARS, MIXED, PRACTICAL, SMALL

CONFIG = load_config(PRACTICAL)
NETWORK = drawn_network(CONFIG, CONFIG.channel, CONFIG.link)
SECTORS = NETWORK.sector_model
SENT = [SECTORS.transmitter(Design(x, tilt)) for x in (BARS, MIXED) for tilt in (4, 12)]


@pytest.fixture
def two_cards(monkeypatch, tmp_path):
    install(monkeypatch, tmp_path, Driver(TWO_CARDS))
    monkeypatch.setattr(jax_devices, "find", lambda _gpu, find=jax_devices.find: find(None))
    monkeypatch.setattr(jax_engine, "_device", cache(jax_engine._Device))


def test_jax_keeps_a_drop_on_its_device_and_gives_numbas_rates():
    engines = [open_engine(Compute(name)) for name in ("jax", "numba")]
    drops = [NETWORK.reported[0].load(engine) for engine in engines]
    assert isinstance(drops[0].links, jax.Array)
    found, expected = (
        simulate_drop(drop, SENT, SECTORS.link, engine, Extent.BOTH_DIRECTIONS)
        for drop, engine in zip(drops, engines, strict=True)
    )
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


@pytest.mark.usefixtures("two_cards")
def test_auto_takes_a_card_and_another_engine_checks_it():
    assert open_engine(Compute(device=1)).device.label == "GPU 1 (Card B)"
    assert open_engine(Compute("numba")).support.backend == "numba"
    found = simulate(
        load_config(PRACTICAL, {"system.drops": 1, "system.users_per_sector": 1}), BARS
    )
    assert 0 < found.checked_rate_error < 1e-6


@pytest.mark.usefixtures("two_cards")
def test_the_doctor_checks_the_simulation_on_a_card(monkeypatch):
    well = Diagnosis(True, "", {}, nvidia.probe(), (), "", {}, 1)
    assert "the simulation of a network: right on jax" in with_simulation_check(well, 0).describe()
    monkeypatch.setattr(jax_engine, "uplink_rates", lambda _, __, x: 0.0 * x.serving)
    assert not with_simulation_check(well, 0).ok


@pytest.mark.usefixtures("two_cards")
def test_a_batch_that_runs_out_of_memory_is_halved():
    engine, drop, sizes = open_engine(Compute()), NETWORK.reported[0].load(NumpyEngine()), []

    def holding(most):
        def simulate(batch):
            sizes.append(len(batch))
            if len(batch) > most:
                raise RuntimeError("RESOURCE_EXHAUSTED: Out of memory")
            return np.array([x.power_share for x in batch])

        return simulate

    sent = [SENT[0]._replace(power_share=n) for n in range(9)]
    assert engine.in_batches(holding(3), sent, drop).tolist() == list(range(9))
    assert sizes == [8, 4, 2, 2, 2, 2, 1]
    with (
        pytest.raises(BackendUnavailableError, match="ran out of memory on GPU 0"),
        engine.working(),
    ):
        engine.in_batches(holding(0), sent, drop)


def test_the_budget_of_a_design_covers_what_the_compiler_needs():
    drop, link = NETWORK.reported[0].load(NumpyEngine()), SECTORS.link
    (ports,) = NumpyEngine().port_drops(drop, SENT[:1], link)
    numbers = SoundingNumbers((0,), 42, 4, 8)
    for function, one in (
        (jax_engine.downlink_rates, ports.downlink(link, 0, numbers)),
        (jax_engine.uplink_rates, ports.uplink(link, 0, numbers)),
    ):
        with jax.enable_x64(True):
            batch = jax.tree.map(lambda x: np.stack([x] * 8), one)
            use = function.lower(link, numbers.errors, batch).compile().memory_analysis()
        needed = use.temp_size_in_bytes + use.argument_size_in_bytes + 8 * ports.links[0].nbytes
        assert needed < 8 * jax_engine.design_bytes(drop.links.shape, 4) < 5 * needed


@pytest.mark.usefixtures("two_cards")
@pytest.mark.parametrize(("name", "local_gpus", "card"), [(0, 2, 0), (1, 2, 1), ("far", None, 0)])
def test_each_local_worker_takes_its_own_card(name, local_gpus, card, monkeypatch):
    worker, shared = SimpleNamespace(name=name, state=SimpleNamespace(nthreads=16)), []
    monkeypatch.setattr(dask_client, "get_worker", lambda: worker)
    monkeypatch.setattr(dask_client, "share_gpu_memory", lambda: shared.append(True))
    drop = SimpleNamespace(load=lambda engine: engine.device.label)
    label, compute = simulator._on_worker(
        drop, [], lambda x, _, y: (x, y), Compute(), local_gpus, simulator.__version__
    )
    assert label.startswith(f"GPU {card}")
    assert (compute.threads, bool(shared)) == (16, bool(local_gpus))


def test_a_worker_takes_as_many_drops_as_it_has_threads(monkeypatch):
    together, simulate_alone = threading.Barrier(5, timeout=60), simulator.simulate_drop

    def waiting_for_the_others(drop, sent, link, engine, extent):
        if engine.support.backend == "numba":
            together.wait()
        return simulate_alone(drop, sent, link, engine, extent)

    config = load_config(SMALL, {"system.drops": 5})
    expected = simulate(config, BARS)
    monkeypatch.setattr(simulator, "simulate_drop", waiting_for_the_others)
    options = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": None,
        "processes": False,
    }
    with LocalCluster(n_workers=1, threads_per_worker=5, **options) as pool, Client(pool) as client:
        assert simulate(config, BARS, cluster=client) == expected
