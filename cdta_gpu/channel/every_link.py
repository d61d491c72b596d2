"""Draws a whole network: users in all sectors, and the channel from every sector to each of them.

The sectors of one site share a user's path, large-scale parameters and rays.
"""

from dataclasses import replace

import numpy as np

from cdta_gpu.channel.network import BORESIGHTS, SITES, offsets_from_sites_m
from cdta_gpu.channel.panel import Panel
from cdta_gpu.channel.patterns.mounting import mount_patterns
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.channel.synthesis import sum_rays
from cdta_gpu.channel.tr38901.large_scale import Served, draw_paths, make_links
from cdta_gpu.channel.tr38901.parameters import LARGE_SCALE
from cdta_gpu.channel.tr38901.ray_numbers import draw_ray_numbers
from cdta_gpu.channel.tr38901.rays import make_rays
from cdta_gpu.channel.users import Users, draw_users


def network_shape(panel: Panel, scenario: Scenario) -> tuple[int, ...]:
    """(user, sector, rx polarisation, tx polarisation, row, column)."""
    sectors = len(BORESIGHTS) * scenario.sites
    ports = scenario.user_polarisations, panel.polarisations
    return sectors * scenario.users, sectors, *ports, panel.rows, panel.columns


def draw_network(panel: Panel, scenario: Scenario, series: int, drop: int) -> np.ndarray:
    """One drop as complex64 of `network_shape`, with `scenario.users` in each sector's hexagon.

    Each `series` is an independent sequence of drops, and none shares numbers with a search's.
    Users and rays do not depend on the panel.
    """
    shape, sites = network_shape(panel, scenario), scenario.sites
    seeds = np.random.SeedSequence(scenario.seed, spawn_key=(drop, 3, series)).spawn(3)
    for_places, for_links, for_rays = map(np.random.default_rng, seeds)
    users = draw_users(scenario, shape[1], for_places, for_links)  # (sector, user)
    x, y, height_m = np.moveaxis(users.positions, -1, 0)
    masts_m = scenario.isd_m * SITES[:sites].repeat(len(BORESIGHTS))
    ground_m = masts_m[:, None] + np.tile(BORESIGHTS, sites)[:, None] * (x + 1j * y)
    offsets_m = offsets_from_sites_m(scenario, ground_m)
    paths = draw_paths(scenario, users, abs(offsets_m), for_links)
    seen = np.stack(np.broadcast_arrays(offsets_m.real, offsets_m.imag, height_m), axis=-1)
    from_sites = Users(seen, *(np.broadcast_to(x, offsets_m.shape) for x in users[1:]))
    white = for_links.standard_normal((len(LARGE_SCALE), *offsets_m.shape))

    patterns = mount_patterns(panel, scenario.frequency_hz)
    channels = np.empty((shape[0], sites, len(BORESIGHTS), *shape[2:]), np.complex64)
    for links in make_links(scenario, Served(from_sites, paths, white)).values():
        site, user = np.nonzero(links.members.reshape(sites, -1))
        numbers = draw_ray_numbers([len(user)], links.column.clusters, [for_rays])
        rays = make_rays(links, numbers, scenario.frequency_hz)
        rays.transfer[:] *= (10 ** (links.gain_db / 20)).astype(np.float32)[:, None, None, None]
        for sector, boresight_rad in enumerate(np.angle(BORESIGHTS).tolist()):
            phi_rad = rays.phi_rad - boresight_rad
            phi_rad -= 2 * np.pi * np.rint(phi_rad / (2 * np.pi))
            turned = replace(rays, phi_rad=phi_rad)
            channels[user, site, sector] = sum_rays(panel, patterns, turned, shape[2])
    return channels.reshape(shape)
