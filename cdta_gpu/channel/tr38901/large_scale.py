"""Each link's state, loss and large-scale parameters: TR 38.901 section 7.5, steps 1 to 4."""

from dataclasses import dataclass

import numpy as np

from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.channel.tr38901 import path_loss
from cdta_gpu.channel.tr38901.parameters import (
    COLUMNS,
    LARGE_SCALE,
    Column,
    State,
    frequency_term,
    zenith_law,
)

_WIDEST_AZIMUTH_SPREAD_DEG = 104.0
_WIDEST_ZENITH_SPREAD_DEG = 52.0


@dataclass(frozen=True, eq=False)
class Links:
    """The links that share one state. `members` marks them in (drop, user); the rest is (link,).

    `gain_db` holds path loss, wall loss and shadow fading. `k_factor_db` is None without a direct
    ray. The angles are those at which the straight line to the user leaves the mast.
    """

    members: np.ndarray
    column: Column
    distance_3d_m: np.ndarray
    azimuth_deg: np.ndarray
    zenith_deg: np.ndarray
    gain_db: np.ndarray
    k_factor_db: np.ndarray | None
    delay_spread_s: np.ndarray
    azimuth_spread_deg: np.ndarray
    zenith_spread_deg: np.ndarray
    cluster_zenith_spread_deg: np.ndarray
    zenith_offset_deg: np.ndarray


def draw_links(
    scenario: Scenario, positions: np.ndarray, rng: np.random.Generator
) -> dict[State, Links]:
    """The links to users at `positions` (drop, user, xyz), for each state that occurs."""
    x, y, height_m = np.moveaxis(positions, -1, 0)
    distance_2d_m, rise_m = np.hypot(x, y), height_m - scenario.bs_height_m
    indoor, los, loss_db = _draw_conditions(scenario, distance_2d_m, height_m, rng)
    zenith = zenith_law(
        scenario.model, scenario.frequency_hz, scenario.bs_height_m, distance_2d_m, height_m, los
    )
    term = frequency_term(scenario.model, scenario.frequency_hz)
    white = rng.standard_normal((len(LARGE_SCALE), *x.shape))

    states: dict[State, np.ndarray] = {"los": los & ~indoor, "nlos": ~los & ~indoor, "o2i": indoor}
    links = {}
    for state, members in states.items():
        if not members.any():
            continue
        column = COLUMNS[scenario.model][state]
        normals = correlated_normals(column, positions, members, white)
        drawn = {
            name: law.mean
            + law.mean_slope * term
            + (law.std + law.std_slope * term) * normals[name]
            for name, law in column.laws.items()
        }
        drawn["ZSD"] = zenith.mean[members] + zenith.std[members] * normals["ZSD"]
        links[state] = Links(
            members=members,
            column=column,
            distance_3d_m=np.hypot(distance_2d_m, rise_m)[members],
            azimuth_deg=np.degrees(np.arctan2(y, x))[members],
            zenith_deg=np.degrees(np.arctan2(distance_2d_m, rise_m))[members],
            gain_db=drawn["SF"]
            - loss_db[members],  # positive SF is more power: Table 7.5-6, note 2
            k_factor_db=drawn.get("K"),
            delay_spread_s=10 ** drawn["DS"],
            azimuth_spread_deg=np.minimum(10 ** drawn["ASD"], _WIDEST_AZIMUTH_SPREAD_DEG),
            zenith_spread_deg=np.minimum(10 ** drawn["ZSD"], _WIDEST_ZENITH_SPREAD_DEG),
            cluster_zenith_spread_deg=3 / 8 * 10 ** zenith.mean[members],  # equation 7.5-20
            zenith_offset_deg=zenith.offset_deg[members],
        )
    return links


def _draw_conditions(
    scenario: Scenario, distance_2d_m: np.ndarray, height_m: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Steps 2 and 3: who is indoors, whose outdoor path is clear, and the loss in dB."""
    model, frequency_hz, shape = scenario.model, scenario.frequency_hz, height_m.shape
    indoor = rng.random(shape) < scenario.indoor_share
    inside_m = indoor * path_loss.draw_indoor_distance_m(scenario.wall_loss, shape, rng)
    los = rng.random(shape) < path_loss.los_probability(model, distance_2d_m - inside_m, height_m)
    if scenario.los != "random":
        los = np.full(shape, scenario.los == "los")
    environment_m = path_loss.draw_environment_height_m(model, distance_2d_m, height_m, rng)
    outside_db = path_loss.path_loss_db(
        model, frequency_hz, scenario.bs_height_m, distance_2d_m, height_m, environment_m, los
    )
    wall_db = path_loss.wall_loss_db(
        scenario.wall_loss, frequency_hz, inside_m, rng.standard_normal(shape)
    )
    return indoor, los, outside_db + indoor * wall_db


def correlated_normals(
    column: Column, positions: np.ndarray, members: np.ndarray, white: np.ndarray
) -> dict[str, np.ndarray]:
    """Step 4: a standard normal per large-scale parameter, each as (member,).

    `white` (parameter, drop, user) is first correlated by exp(−distance / correlation distance)
    among the members on one floor of one drop, and then across the parameters of each link.
    """
    apart = positions[:, :, None] - positions[:, None, :]
    distance_m = np.hypot(apart[..., 0], apart[..., 1])
    related = members[:, :, None] & members[:, None, :] & (apart[..., 2] == 0)
    # The diagonal's excess keeps the factor defined when two users stand on the same spot.
    diagonal = np.eye(members.shape[1]) * (1 + 1e-10)
    spatial = white.copy()
    for name, length_m in column.correlation_distances_m.items():
        index = LARGE_SCALE.index(name)
        covariance = np.maximum(related * np.exp(-distance_m / length_m), diagonal)
        spatial[index] = (np.linalg.cholesky(covariance) @ white[index, ..., None])[..., 0]
    mixed = np.linalg.cholesky(column.correlation_matrix()) @ spatial[:, members]
    return dict(zip(LARGE_SCALE, mixed, strict=True))
