"""The downlink of one design on one drop, slot by slot."""

from typing import NamedTuple

import numpy as np

from cdta_gpu.backends.cpu import lanes, memory, simd
from cdta_gpu.support.jit import Kernel
from cdta_gpu.system import scheduling
from cdta_gpu.system.cpu.eigenmodes import Modes, find_modes
from cdta_gpu.system.cpu.receivers import Receivers, hear_sector, pack_links, received_rate
from cdta_gpu.system.cpu.sector import Sector, choose_layers, form_beams, offer_layers
from cdta_gpu.system.drop import NetworkLink
from cdta_gpu.system.port_links import Downlink, Schedule, knowledge
from cdta_gpu.system.scheduling import Scheduler, Timing


class _Setting(NamedTuple):
    """`errors` is the pool, and `entries` (slot, user) has no user if the link is ideal."""

    scheduler: Scheduler
    timing: Timing
    data_share: float
    limits_amplifiers: bool
    members: np.ndarray
    leak: np.ndarray
    errors: np.ndarray
    entries: np.ndarray


class _Users(NamedTuple):
    """Each user's running means of rate and of interference, and its sum of rates so far."""

    average: np.ndarray
    interference: np.ndarray
    total: np.ndarray


def simulate_downlink(
    link: NetworkLink, errors: np.ndarray | None, downlink: Downlink
) -> tuple[np.ndarray, Schedule]:
    """The users' mean rates after the warm-up, and the schedule that gave them."""
    sectors, ports, user_ports, users = downlink.links.shape
    timing, sounding, known = downlink.timing, downlink.sounding, knowledge(np, downlink)
    scheduler, layers = link.scheduler, downlink.members.shape[1] * user_ports
    places = min(scheduler.max_layers, layers, ports)
    setting = _Setting(
        Scheduler(float(scheduler.snr), places, float(scheduler.gap), float(scheduler.cap)),
        timing,
        float(link.data_share),
        bool(link.practical and link.practical.limits_amplifiers),
        downlink.members,
        known.leak,
        np.zeros((1, 1, 1), np.complex64) if errors is None else errors,
        np.array(sounding.entries) if sounding else np.zeros((timing.slots, 0), np.int64),
    )
    state = _Users(np.zeros(users), downlink.interference.copy(), np.zeros(users))
    owner, mode = np.full((2, timing.slots, sectors, places), -1)
    schedule = Schedule(owner, mode, np.zeros((timing.slots, users)))
    _simulate(
        np.ascontiguousarray(downlink.links),
        setting,
        Modes.of(known.mean, known.error_size),
        Sector.for_size(layers, places, ports),
        Receivers.for_links(downlink.links.shape, downlink.serving, places),
        state,
        schedule,
    )
    return state.total / (timing.slots - timing.warm_up), schedule


def _all_slots(
    links: np.ndarray,
    setting: _Setting,
    modes: Modes,
    work: Sector,
    receivers: Receivers,
    state: _Users,
    schedule: Schedule,
) -> None:
    timing, user_ports, users = setting.timing, links.shape[2], links.shape[3]
    pack_links(receivers, links)
    for slot in range(timing.slots):
        if slot == 0 or setting.entries.shape[1]:
            find_modes(modes, setting.errors, setting.entries[slot])
        noise = schedule.noise[slot]
        for user in range(users):
            noise[user] = 1 + state.interference[user] + setting.leak[user]
        receivers.covariance[:] = 0
        receivers.interference[:] = 0
        receivers.layers[:] = 0

        for sector, members in enumerate(setting.members):
            blocks = offer_layers(work, modes, members, noise, state.average)
            count = choose_layers(work, blocks, setting.scheduler)
            for place in range(count):
                member, schedule.mode[slot, sector, place] = divmod(work.chosen[place], user_ports)
                schedule.owner[slot, sector, place] = members[member]
            if count:
                form_beams(work, count, setting.limits_amplifiers)
                hear_sector(receivers, sector, work.beams, schedule.owner[slot, sector, :count])

        share = 1 / min(slot + 1, timing.averaging)
        for user in range(users):
            rate = setting.data_share * received_rate(receivers, user, setting.scheduler)
            measured = receivers.interference[user] / user_ports
            state.total[user] += rate * (slot >= timing.warm_up)
            state.average[user] += share * (rate - state.average[user])
            state.interference[user] += share * (measured - state.interference[user])


_simulate = Kernel(_all_slots, uses=(lanes, memory, simd, scheduling))
