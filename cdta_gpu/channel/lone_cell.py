"""The users of a cell without neighbours, and their links to its mast."""

from collections.abc import Iterator

import numpy as np

from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.channel.seeding import Generators, SeededBlocks
from cdta_gpu.channel.tr38901.large_scale import (
    Links,
    Paths,
    Served,
    correlated_in_space,
    draw_paths,
    make_links,
)
from cdta_gpu.channel.tr38901.parameters import LARGE_SCALE
from cdta_gpu.channel.tr38901.ray_numbers import RayNumbers, draw_ray_numbers
from cdta_gpu.channel.users import Users, draw_users


def draw_lone_cell(scenario: Scenario, batch: SeededBlocks) -> Served:
    """The users and paths of steps 1 to 3, and the spatially correlated normals of step 4."""
    blocks = [_draw_block(scenario, batch.block_drops, generators) for generators in batch.blocks]
    users = Users(*map(np.concatenate, zip(*(block.users for block in blocks), strict=True)))
    paths = Paths(*map(np.concatenate, zip(*(block.paths for block in blocks), strict=True)))
    white = np.concatenate([block.white for block in blocks], axis=1)
    return Served(users, paths, correlated_in_space(scenario, users, paths.los, white))


def lone_links(
    scenario: Scenario, batch: SeededBlocks, served: Served
) -> Iterator[tuple[Links, RayNumbers]]:
    """Each state's links and ray numbers. The states draw in turn from each block's generator."""
    rngs = [generators.rays for generators in batch.blocks]
    for links in make_links(scenario, served).values():
        counts = links.members.reshape(len(rngs), -1).sum(axis=1)
        yield links, draw_ray_numbers(counts.tolist(), links.column.clusters, rngs)


def _draw_block(scenario: Scenario, drops: int, generators: Generators) -> Served:
    users = draw_users(scenario, drops, generators.places, generators.links)
    x, y = users.positions[..., 0], users.positions[..., 1]
    paths = draw_paths(scenario, users, np.hypot(x, y), generators.links)
    return Served(users, paths, generators.links.standard_normal((len(LARGE_SCALE), *x.shape)))
