"""User positions: the paper's equations 17 and 20."""

from typing import NamedTuple

import numpy as np

from cdta_gpu.channel.scenario import Scenario

GROUND_HEIGHT_M = 1.5
FLOOR_HEIGHT_M = 3.0


class Users(NamedTuple):
    """Positions in metres as (drop, user, xyz); who is indoors, and who has high-loss walls."""

    positions: np.ndarray
    indoor: np.ndarray
    high_loss: np.ndarray


def draw_users(
    scenario: Scenario, drops: int, for_places: np.random.Generator, for_states: np.random.Generator
) -> Users:
    """The users of one cell. Moving a draw to the other generator changes a seed's results."""
    positions = draw_positions(scenario, drops, for_places)
    indoor = for_states.random(positions.shape[:2]) < scenario.indoor_share
    if scenario.heights == "indoor_floors":
        positions[~indoor, 2] = GROUND_HEIGHT_M
    share = {"high": 1.0, "mixed": scenario.high_loss_share}.get(scenario.wall_loss, 0.0)
    return Users(positions, indoor, for_places.random(indoor.shape) < share)


def draw_positions(scenario: Scenario, drops: int, rng: np.random.Generator) -> np.ndarray:
    """User positions in metres, as (drop, user, xyz).

    The cell is a hexagon of edge ISD/3, with the mast on the vertex at the origin and its centre on
    the +x axis. A point outside it, or nearer the mast than the minimum distance, is drawn again.
    """
    count = drops * scenario.users
    ground = np.empty((0, 2))
    while len(ground) < count:
        ground = np.concatenate([ground, _points_in_cell(scenario, 2 * count, rng)])
    heights = np.full(count, GROUND_HEIGHT_M)
    if scenario.heights != "ground":
        storeys = rng.integers(4, 8, count, endpoint=True)
        heights += FLOOR_HEIGHT_M * rng.integers(storeys)
    return np.column_stack([ground[:count], heights]).reshape(drops, scenario.users, 3)


def _points_in_cell(scenario: Scenario, tries: int, rng: np.random.Generator) -> np.ndarray:
    edge_m = scenario.isd_m / 3
    share, turn = rng.random((2, tries))
    radius_m = edge_m * (share if scenario.placement == "paper" else np.sqrt(share))
    x, y = radius_m * np.cos(2 * np.pi * turn), radius_m * np.sin(2 * np.pi * turn)
    inside = np.abs(y) <= np.sqrt(3) * np.minimum(edge_m / 2, edge_m - np.abs(x))
    far_enough = np.hypot(x + edge_m, y) >= scenario.min_distance_m
    return np.column_stack([x + edge_m, y])[inside & far_enough]
