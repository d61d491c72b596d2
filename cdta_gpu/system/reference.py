"""The simulation of one drop, as its definition states it, in float64. It is slow on purpose."""

import numpy as np

from cdta_gpu.link.precoders import regularised
from cdta_gpu.link.sinr import rate_of
from cdta_gpu.system.scheduling import DEPENDENT, LEAST_AVERAGE, TIE, Scheduler, Timing


def user_rates(channels: np.ndarray, feeds: np.ndarray, scheduler: Scheduler) -> np.ndarray:
    """Each user's mean rate over the slots after the warm-up, in bit/s/Hz.

    Args:
        channels: amplitude gains (user, sector, rx polarisation, tx polarisation, element).
        feeds: (sub-array, element), the excitation of each sub-array, with its tilt.
    """
    users, sectors, ports = channels.shape[:3]
    links = (channels.astype(complex) @ feeds.T).reshape(users, sectors, ports, -1)
    links *= np.sqrt(scheduler.snr)

    # A user joins the sector that it hears best, and offers a layer for each eigenmode.
    heard = (np.abs(links) ** 2).mean(axis=(2, 3))
    serving = heard.argmax(axis=1)
    layers: list[list[tuple[int, np.ndarray]]] = [[] for _ in range(sectors)]
    for user in np.flatnonzero(heard.any(axis=1)).tolist():
        _, gains, modes = np.linalg.svd(links[user, serving[user]], full_matrices=False)
        layers[serving[user]] += [(user, row) for row in gains[:, None] * modes]
    load = np.bincount(serving[heard.any(axis=1)], minlength=sectors)
    timing = Timing.for_load(load, links.shape[3], scheduler.max_layers)

    # Until they have measured anything, users take other sectors to spread their power evenly.
    is_other = np.arange(sectors) != serving[:, None]
    interference = (heard * is_other * (load > 0)).sum(axis=1)
    average, total = np.zeros(users), np.zeros(users)
    for slot in range(timing.slots):
        sent = [_transmit(own, interference, average, scheduler) for own in layers]
        for user in range(users):
            rate, measured = _receive(user, serving[user], links[user], sent, scheduler)
            total[user] += rate * (slot >= timing.warm_up)
            step = 1 / min(slot + 1, timing.averaging)
            average[user] += step * (rate - average[user])
            interference[user] += step * (measured - interference[user])
    return total / (timing.slots - timing.warm_up)


def _transmit(
    layers: list[tuple[int, np.ndarray]],
    interference: np.ndarray,
    average: np.ndarray,
    scheduler: Scheduler,
) -> list[tuple[int, np.ndarray]]:
    """The user and the beam, with its share of the power, of each layer that a sector sends."""
    rows = np.array([row / np.sqrt(1 + interference[user]) for user, row in layers])
    weights = np.array([1 / (average[user] + LEAST_AVERAGE) for user, _ in layers])
    chosen: list[int] = []
    level = 0.0
    while len(chosen) < min(scheduler.max_layers, len(layers)):
        merits = np.array(
            [
                0.0 if k in chosen else _merit(rows[[*chosen, k]], weights[[*chosen, k]], scheduler)
                for k in range(len(layers))
            ]
        )
        if merits.max() <= level * (1 + TIE):
            break
        chosen.append(int(np.argmax(merits >= merits.max() * (1 - TIE))))
        level = merits.max()
    if not chosen:
        return []
    beams = regularised(rows[chosen], np.full(len(chosen), float(len(chosen))))
    return [(layers[k][0], x / np.sqrt(len(chosen))) for k, x in zip(chosen, beams.T, strict=True)]


def _merit(rows: np.ndarray, weights: np.ndarray, scheduler: Scheduler) -> float:
    """The weighted, capped zero-forcing sum rate, or zero if the last row cannot be added."""
    outside = rows[-1] - rows[-1] @ np.linalg.pinv(rows[:-1]) @ rows[:-1]
    if not np.linalg.norm(outside) ** 2 > DEPENDENT * np.linalg.norm(rows[-1]) ** 2:
        return 0.0
    sinr = 1 / (len(rows) * np.linalg.norm(np.linalg.pinv(rows), axis=0) ** 2)
    return float(weights @ rate_of(sinr / scheduler.gap, scheduler.cap))


def _receive(
    user: int,
    serving: int,
    links: np.ndarray,
    sent: list[list[tuple[int, np.ndarray]]],
    scheduler: Scheduler,
) -> tuple[float, float]:
    """The user's rate with an MMSE-IRC receiver, and the other sectors' power at each port."""
    arriving = [
        (sector, owner, links[sector] @ beam)
        for sector, beams in enumerate(sent)
        for owner, beam in beams
    ]
    fields = np.array([x for _, _, x in arriving]).reshape(-1, links.shape[1])
    rate = 0.0
    for n, (_, owner, x) in enumerate(arriving):
        if owner == user:
            rest = np.delete(fields, n, axis=0)
            covariance = np.eye(len(x)) + rest.T @ rest.conj()
            sinr = (x.conj() @ np.linalg.solve(covariance, x)).real
            rate += float(rate_of(sinr / scheduler.gap, scheduler.cap))
    return rate, sum(np.mean(np.abs(x) ** 2) for sector, _, x in arriving if sector != serving)
