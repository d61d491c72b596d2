"""Each link's state, loss and large-scale parameters: TR 38.901 section 7.5, steps 1 to 4."""

from dataclasses import dataclass
from typing import NamedTuple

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
from cdta_gpu.channel.users import Users

_WIDEST_AZIMUTH_SPREAD_DEG = 104.0
_WIDEST_ZENITH_SPREAD_DEG = 52.0


@dataclass(frozen=True, eq=False)
class Links:
    """The links in one state. `members` is their mask over (drop, user); the rest is (link,).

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
    arrival_azimuth_spread_deg: np.ndarray
    arrival_zenith_spread_deg: np.ndarray


class Paths(NamedTuple):
    """Whether the outdoor part of each path has line of sight, and its path and wall loss."""

    los: np.ndarray
    loss_db: np.ndarray


class Served(NamedTuple):
    """Users in our sector's frame, their paths from it, and a standard normal for each of their
    large-scale parameters, as (parameter, drop, user), independent along the first axis."""

    users: Users
    paths: Paths
    white: np.ndarray


def draw_paths(
    scenario: Scenario, users: Users, distance_2d_m: np.ndarray, rng: np.random.Generator
) -> Paths:
    """Steps 2 and 3, for ground distances of shape (drop, user) or (site, drop, user).

    A user has the same wall towards every site. Only the legacy model draws the indoor distance
    anew for each (Table 7.4.3-3).
    """
    model, frequency_hz, wall = scenario.model, scenario.frequency_hz, scenario.wall_loss
    height_m, indoor = users.positions[..., 2], users.indoor
    depths = distance_2d_m.shape if wall == "legacy" else indoor.shape
    inside_m = indoor * path_loss.draw_indoor_distance_m(wall, depths, rng)
    chance = rng.random(distance_2d_m.shape)
    if scenario.los == "random":
        los = chance < path_loss.los_probability(model, distance_2d_m - inside_m, height_m)
    else:
        los = np.full(chance.shape, scenario.los == "los")
    environment_m = path_loss.draw_environment_height_m(model, distance_2d_m, height_m, rng)
    outside_db = path_loss.path_loss_db(
        model, frequency_hz, scenario.bs_height_m, distance_2d_m, height_m, environment_m, los
    )
    behind = scenario.release, frequency_hz, inside_m, rng.standard_normal(indoor.shape)
    wall_db = np.where(
        users.high_loss,
        path_loss.wall_loss_db("high", *behind),
        path_loss.wall_loss_db("low" if wall == "mixed" else wall, *behind),
    )
    return Paths(los, outside_db + indoor * wall_db)


def states(indoor: np.ndarray, los: np.ndarray) -> dict[State, np.ndarray]:
    """Which paths take each column of Table 7.5-6."""
    return {"los": los & ~indoor, "nlos": ~los & ~indoor, "o2i": indoor}


def make_links(scenario: Scenario, served: Served) -> dict[State, Links]:
    """Step 4: the links of each state that occurs."""
    users, paths, white = served
    x, y, height_m = np.moveaxis(users.positions, -1, 0)
    distance_2d_m, rise_m = np.hypot(x, y), height_m - scenario.bs_height_m
    model, frequency_hz, los = scenario.model, scenario.frequency_hz, paths.los
    zenith = zenith_law(model, frequency_hz, scenario.bs_height_m, distance_2d_m, height_m, los)
    term = frequency_term(model, frequency_hz)

    links = {}
    for state, members in states(users.indoor, los).items():
        if not members.any():
            continue
        column = COLUMNS[model, scenario.release][state]
        normals = dict(zip(LARGE_SCALE, column.mixing @ white[:, members], strict=True))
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
            gain_db=drawn["SF"] - paths.loss_db[members],  # the sign of Table 7.5-6, note 2
            k_factor_db=drawn.get("K"),
            delay_spread_s=10 ** drawn["DS"],
            azimuth_spread_deg=np.minimum(10 ** drawn["ASD"], _WIDEST_AZIMUTH_SPREAD_DEG),
            zenith_spread_deg=np.minimum(10 ** drawn["ZSD"], _WIDEST_ZENITH_SPREAD_DEG),
            cluster_zenith_spread_deg=3 / 8 * 10 ** zenith.mean[members],  # equation 7.5-20
            zenith_offset_deg=zenith.offset_deg[members],
            arrival_azimuth_spread_deg=np.minimum(10 ** drawn["ASA"], _WIDEST_AZIMUTH_SPREAD_DEG),
            arrival_zenith_spread_deg=np.minimum(10 ** drawn["ZSA"], _WIDEST_ZENITH_SPREAD_DEG),
        )
    return links


def correlated_in_space(
    scenario: Scenario, users: Users, los: np.ndarray, white: np.ndarray
) -> np.ndarray:
    """`white` (parameter, drop, user), correlated by exp(−distance / correlation distance) among
    the users of a drop who share a floor and a state."""
    lengths_m, kinds = np.empty_like(white), np.empty(los.shape)
    for kind, (state, members) in enumerate(states(users.indoor, los).items()):
        given = COLUMNS[scenario.model, scenario.release][state].correlation_distances_m
        # Only K may lack a distance, and then it is not used.
        lengths_m[:, members] = [[given.get(name, 1.0)] for name in LARGE_SCALE]
        kinds[members] = kind
    apart = users.positions[:, :, None] - users.positions[:, None, :]
    related = (kinds[:, :, None] == kinds[:, None, :]) & (apart[..., 2] == 0)
    covariance = np.exp(-np.hypot(apart[..., 0], apart[..., 1]) / lengths_m[..., None]) * related
    # A small diagonal term keeps the Cholesky factor defined when two users share a position.
    covariance += 1e-10 * np.eye(los.shape[1])
    return (np.linalg.cholesky(covariance) @ white[..., None])[..., 0]
