"""Draws a whole network: users in all sectors, and the channel from every sector to each of them.

The sectors of one site share a user's path, large-scale parameters and rays.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cdta_gpu.channel.network import BORESIGHTS, SITES, offsets_from_sites_m
from cdta_gpu.channel.panel import Panel
from cdta_gpu.channel.patterns.mounting import mount_patterns
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.channel.synthesis import sum_rays
from cdta_gpu.channel.tr38901.large_scale import Links, Served, draw_paths, make_links
from cdta_gpu.channel.tr38901.parameters import LARGE_SCALE
from cdta_gpu.channel.tr38901.ray_numbers import RayNumbers, draw_ray_numbers
from cdta_gpu.channel.tr38901.rays import Rays, make_rays
from cdta_gpu.channel.users import Users, draw_users


def network_shape(panel: Panel, scenario: Scenario) -> tuple[int, ...]:
    """(user, sector, rx polarisation, tx polarisation, row, column)."""
    sectors = len(BORESIGHTS) * scenario.sites
    ports = scenario.user_polarisations, panel.polarisations
    return sectors * scenario.users, sectors, *ports, panel.rows, panel.columns


class SiteLinks(NamedTuple):
    """The links from sites to users that are in one state. The rays include the path gain."""

    site: np.ndarray
    user: np.ndarray
    is_indoors: bool
    links: Links
    numbers: RayNumbers
    rays: Rays


def draw_network(panel: Panel, scenario: Scenario, series: int, drop: int) -> np.ndarray:
    """One drop as complex64 of `network_shape`."""
    shape, patterns = network_shape(panel, scenario), mount_patterns(panel, scenario.frequency_hz)
    channels = np.empty((shape[0], scenario.sites, len(BORESIGHTS), *shape[2:]), np.complex64)
    for own in draw_site_links(scenario, series, drop):
        for sector in range(len(BORESIGHTS)):
            rays = seen_from_sector(own.rays, sector)
            channels[own.user, own.site, sector] = sum_rays(panel, patterns, rays, shape[2])
    return channels.reshape(shape)


def seen_from_sector(rays: Rays, sector: int | np.ndarray) -> Rays:
    """In the frame of one of a site's sectors: the same for all links, or one (link,) for each."""
    phi_rad = rays.phi_rad - np.angle(BORESIGHTS).astype(np.float32)[sector, None]
    phi_rad -= 2 * np.pi * np.rint(phi_rad / (2 * np.pi))
    return replace(rays, phi_rad=phi_rad)


def draw_site_links(scenario: Scenario, series: int, drop: int) -> Iterator[SiteLinks]:
    """The rays of one drop, with `scenario.users` in each sector's hexagon.

    Each `series` is an independent sequence of drops, and none shares numbers with a search's.
    """
    sites = scenario.sites
    seeds = np.random.SeedSequence(scenario.seed, spawn_key=(drop, 3, series)).spawn(3)
    for_places, for_links, for_rays = map(np.random.default_rng, seeds)
    users = draw_users(scenario, len(BORESIGHTS) * sites, for_places, for_links)  # (sector, user)
    x, y, height_m = np.moveaxis(users.positions, -1, 0)
    masts_m = scenario.isd_m * SITES[:sites].repeat(len(BORESIGHTS))
    ground_m = masts_m[:, None] + np.tile(BORESIGHTS, sites)[:, None] * (x + 1j * y)
    offsets_m = offsets_from_sites_m(scenario, ground_m)
    paths = draw_paths(scenario, users, abs(offsets_m), for_links)
    seen = np.stack(np.broadcast_arrays(offsets_m.real, offsets_m.imag, height_m), axis=-1)
    from_sites = Users(seen, *(np.broadcast_to(x, offsets_m.shape) for x in users[1:]))
    white = for_links.standard_normal((len(LARGE_SCALE), *offsets_m.shape))

    for state, links in make_links(scenario, Served(from_sites, paths, white)).items():
        site, user = np.nonzero(links.members.reshape(sites, -1))
        numbers = draw_ray_numbers([len(user)], links.column.clusters, [for_rays])
        rays = make_rays(links, numbers, scenario.frequency_hz)
        rays.transfer[:] *= (10 ** (links.gain_db / 20)).astype(np.float32)[:, None, None, None]
        yield SiteLinks(site, user, state == "o2i", links, numbers, rays)
