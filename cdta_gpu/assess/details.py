"""The winner's weights, and the arrays that let the report be drawn without the channels."""

import numpy as np

from cdta_gpu.channel.element import element_fields
from cdta_gpu.config.schema import Config
from cdta_gpu.link.exact import choose_beams, chunks
from cdta_gpu.link.reference import transmit
from cdta_gpu.link.scores import to_dbm
from cdta_gpu.results.folder import Arrays
from cdta_gpu.results.recorded_designs import design_of
from cdta_gpu.results.records import ScoredLayout
from cdta_gpu.study.scenario_channels import ScenarioChannels, Scenarios
from cdta_gpu.study.sources import USUAL_FREQUENCY_HZ, carrier_hz
from cdta_gpu.support.cores import in_parallel
from cdta_gpu.support.digests import array_digest

ELEMENT_ANGLES_DEG = np.linspace(-90, 90, 61)
"""The elevations and azimuths at which the element's field is kept."""


def element_field(config: Config, built_in: bool) -> np.ndarray:
    """The first polarisation's field at `ELEMENT_ANGLES_DEG`, as `ArrayPattern` takes it.

    `built_in` says whether the built-in model was used, whose carrier then applies.
    """
    elevation, azimuth = np.radians(np.meshgrid(*[ELEMENT_ANGLES_DEG] * 2, indexing="ij"))
    frequency_hz = carrier_hz(config, built_in) or USUAL_FREQUENCY_HZ
    fields = element_fields(config.array, frequency_hz, np.pi / 2 - elevation, azimuth)
    return fields[:, 0].astype(np.complex64)


def element_digest(config: Config, built_in: bool) -> str | None:
    """Of the element's pattern, if the config gives one. Its files can change under one name."""
    return array_digest(element_field(config, built_in)) if config.array.element else None


def input_details(config: Config, scenarios: Scenarios) -> Arrays:
    """The arrays of `details.npz` that are copied from the inputs, whatever the search finds."""
    details = {"element_field": element_field(config, any(x.model for x in scenarios))}
    for number, scenario in enumerate(scenarios, 1):
        if scenario.drops.positions is not None:
            details[f"positions_m_{number}"] = scenario.drops.positions
    return details


def gather_details(
    config: Config, scenarios: Scenarios, best: ScoredLayout | None, baseline: ScoredLayout | None
) -> tuple[Arrays, Arrays]:
    """The arrays of `details.npz` that concern the panel and its users, and of `weights.npz`."""
    details, weights = input_details(config, scenarios), {}
    for number, scenario in enumerate(scenarios, 1):
        for name, scored in (("best", best), ("baseline", baseline)):
            if scored:
                figures = _downlink(scenario, scored, name == "best", config.compute.threads)
                if "weights" in figures:
                    weights["weights" if number == 1 else f"weights_{number}"] = figures.pop(
                        "weights"
                    )
                details |= {f"{name}_{key}_{number}": values for key, values in figures.items()}
    return details, weights


def _downlink(
    scenario: ScenarioChannels, scored: ScoredLayout, keep_weights: bool, threads: int | None
) -> Arrays:
    """A stream that is not served has NaN for its power."""
    problem, tiling = scenario.design_problem(design_of(scored, scenario.array))
    shape = problem.drops, problem.streams
    figures = {"user_rate": np.empty((problem.drops, problem.users)), "power_dbm": np.empty(shape)}
    if keep_weights:
        figures["weights"] = np.empty((*shape, problem.tx_polarisations, problem.tiles), complex)

    served = np.ones(shape, bool)
    if problem.precoding.streams == "greedy":  # a kernel makes the same choice far sooner
        served = np.isfinite(scenario.engine.streams(problem, tiling).power_mw)

    def fill(drops: slice) -> np.ndarray:
        channels = problem.port_channels(drops, tiling)
        beams = choose_beams(problem.precoding, channels, served[drops])
        link = transmit(problem, channels, served[drops], beams)
        figures["user_rate"][drops] = link.rate.reshape(len(link.rate), problem.users, -1).sum(
            axis=2
        )
        figures["power_dbm"][drops] = np.where(
            np.isinf(link.power_mw), np.nan, to_dbm(link.power_mw)
        )
        if keep_weights:
            figures["weights"][drops] = link.weights
        return link.received_mw.sum(axis=0)

    received_mw = np.sum(in_parallel(fill, chunks(problem, problem.drops), threads), axis=0)
    return figures | {"received_dbm": to_dbm(received_mw / problem.drops)}
