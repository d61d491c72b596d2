"""The part of `cdta doctor` that checks the simulation on a GPU."""

from dataclasses import replace

import numpy as np

from cdta_gpu.backends.compute import Compute
from cdta_gpu.backends.doctor import Diagnosis
from cdta_gpu.backends.trial import REPORT_FAULT, BackendTrial
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.loading import load_config
from cdta_gpu.study.design import Design
from cdta_gpu.support.errors import CdtaError
from cdta_gpu.system.array_engine import NumpyEngine
from cdta_gpu.system.drawn_network import drawn_network
from cdta_gpu.system.drop import Extent, SlotEngine
from cdta_gpu.system.engines import open_engine, simulate_drop
from cdta_gpu.system.result_checks import SAME_RATE
from cdta_gpu.tiling.regular import even_bars

_CASE = "the simulation of a network"
_SMALL_NETWORK = {
    "array": {"columns": 2, "rows": 4},
    "channel": {"sites": 7, "indoor_share": 0.5},
    "link": {"bandwidth_hz": 20e6, "noise_figure_db": 9},
    "system": {"link": "practical", "drops": 1, "users_per_sector": 2},
}


def with_simulation_check(diagnosis: Diagnosis, device: int | None) -> Diagnosis:
    """If the simulation would run on a GPU, one drop is drawn and simulated there and in NumPy."""
    engine = open_engine(Compute(device=device))
    if engine.support.backend != "jax":
        return diagnosis
    trial = _trial(engine)
    checks = diagnosis.checks | {_CASE: [trial]}
    return replace(diagnosis, ok=diagnosis.ok and trial.status == "right", checks=checks)


def _trial(engine: SlotEngine) -> BackendTrial:
    config = load_config(_SMALL_NETWORK)
    assert isinstance(config.channel, Scenario)
    network = drawn_network(config, config.channel, config.link)
    sectors, bars = network.sector_model, even_bars(config.array.places, 4)
    assert bars is not None
    sent = [sectors.transmitter(Design(bars, tilt_deg)) for tilt_deg in (4.0, 12.0)]
    try:
        found, expected = (
            simulate_drop(
                network.reported[0].load(x), sent, sectors.link, x, Extent.BOTH_DIRECTIONS
            )
            for x in (engine, NumpyEngine())
        )
    except CdtaError as error:
        return BackendTrial("jax", "float64", "unusable", str(error))
    if (rate_error := float(np.abs(found - expected).max())) <= SAME_RATE:
        return BackendTrial("jax", "float64", "right", rate_error=rate_error)
    detail = f"The jax backend is wrong by {rate_error:.2g} bit/s/Hz in a rate. {REPORT_FAULT}"
    return BackendTrial("jax", "float64", "wrong", detail, rate_error=rate_error)
