"""Whether a file with every link holds drops, or a scene from which drops are to be drawn."""

import numpy as np

from cdta_gpu.channel.channel_set import NetworkChannels
from cdta_gpu.channel.files.scene import REPORTING_SHARE, Scene, split_scene
from cdta_gpu.config.schema import Config, lists_every_setting
from cdta_gpu.config.system_settings import SystemSettings
from cdta_gpu.support.notes import warning

_HIGHEST_USUAL_LOAD = 30
"""Ours, in users a sector: three times the load of 3GPP's calibrations."""


def find_scene(
    config: Config, network: NetworkChannels, reached: np.ndarray, searches: bool
) -> Scene | None:
    """The scene, if the config sets a load and the file has more places than that takes.

    Several drops are one scene only if they are crowded, as when a grid was traced in batches.

    Args:
        reached: bool (drop, user), who is in reach.
        searches: whether a search takes the places that choose, as `validation` says.
    """
    system, is_crowded = config.system, _load(network, reached) > _HIGHEST_USUAL_LOAD
    is_set = "users_per_sector" in system.model_fields_set
    if lists_every_setting(config) and not is_crowded:  # a stored default only looks written
        is_set = system.users_per_sector != SystemSettings.model_fields["users_per_sector"].default
    users, places = system.users_per_sector * network.channels.shape[2], np.flatnonzero(reached)
    if not (is_set and len(places) > users and (len(reached) == 1 or is_crowded)):
        return None
    share, seed = REPORTING_SHARE, 0
    if searches:
        share, seed = config.validation.holdout or share, config.validation.seed
    return split_scene(network, places, users, share, seed, config.validation.stretch)


def crowd_warnings(config: Config, network: NetworkChannels, reached: np.ndarray) -> list[str]:
    """For a network whose drops are simulated as they are."""
    load, system = _load(network, reached), config.system
    is_wanted = "users_per_sector" in system.model_fields_set and system.users_per_sector >= load
    if load <= _HIGHEST_USUAL_LOAD or is_wanted or not system.drops:
        return []
    text = (
        f"A simulation serves these {load:,.0f} users a sector all at once, which is far above a "
        "usual load. If they are the places of a scene, set system.users_per_sector, such as 10, "
        "to draw drops from them."
    )
    return [warning(text)]


def _load(network: NetworkChannels, reached: np.ndarray) -> float:
    return reached.sum() / len(reached) / network.channels.shape[2]
