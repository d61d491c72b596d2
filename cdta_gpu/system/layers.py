"""What the fast simulations need of one layout on one drop: the users' layers, and their couplings.

A sector's beams are sums of the conjugates of its layers' rows. So once it is known what every user
receives of each such conjugate, no slot needs the ports, however many there are.
"""

from typing import Any, NamedTuple

import numpy as np

from cdta_gpu.system.scheduling import Scheduler, Timing


class Layers(NamedTuple):
    """Each sector's layers are padded to the same number, with zeros and the user −1.

    Attributes:
        user: (sector, layer), whose layer it is.
        gram: complex (sector, layer, layer), H Hᴴ of the layers' rows.
        coupling: (sector, layer, real | imaginary, rx polarisation, user), what each port receives
            of the conjugate of a layer's row. Users with one port have a second that is zero.
        serving: (user,), each user's sector.
        interference: (user,), from other sectors that spread their power evenly.
        per_port: 1 over the number of a user's ports.
    """

    user: Any
    gram: Any
    coupling: Any
    serving: Any
    interference: Any
    per_port: Any


def port_links(channels: np.ndarray, feeds: np.ndarray) -> np.ndarray:
    """(sector, real | imaginary, port, rx polarisation, user), from the reference's arguments."""
    users, sectors, ports = channels.shape[:3]
    links = np.zeros((sectors, 2, channels.shape[3] * len(feeds), 2, users))
    for sector in range(sectors):
        summed = (channels[:, sector] @ feeds.T).reshape(users, ports, -1).T
        links[sector, :, :, :ports] = summed.real, summed.imag
    return links


def find_layers(links: np.ndarray, ports: int, scheduler: Scheduler) -> tuple[Layers, Timing]:
    """From `port_links` in units of the noise, for users with so many ports."""
    sectors, _, width, _, users = links.shape
    heard = np.einsum("sku,sku->us", *[links.reshape(sectors, -1, users)] * 2) / (ports * width)
    serving = heard.argmax(axis=1)
    reached = np.flatnonzero(heard.any(axis=1))
    load = np.bincount(serving[reached], minlength=sectors)
    interference = (heard * (np.arange(sectors) != serving[:, None]) * (load > 0)).sum(axis=1)

    order = reached[np.argsort(serving[reached], kind="stable")]
    parts = links[serving[order], :, :, :ports, order]
    own = (parts[:, 0] + 1j * parts[:, 1]).swapaxes(1, 2)
    modes = np.linalg.eigh(own @ own.conj().mT)[1][..., ::-1]
    most = max(1, load.max())
    rows = np.zeros((sectors, most, ports, width), complex)
    user = np.full(rows.shape[:3], -1)
    place = serving[order], np.arange(len(order)) - (np.cumsum(load) - load)[serving[order]]
    rows[place], user[place] = modes.conj().mT @ own, order[:, None]
    rows = rows.reshape(sectors, -1, width)

    # The complex product as a real one, which leaves real and imaginary parts apart.
    conjugate = np.concatenate([rows.real, rows.imag, -rows.imag, rows.real], axis=2)
    coupling = conjugate.reshape(sectors, -1, 2 * width) @ links.reshape(sectors, 2 * width, -1)
    layers = Layers(
        user.reshape(sectors, -1),
        rows @ rows.conj().mT,
        coupling.reshape(sectors, -1, 2, 2, users),
        serving,
        interference,
        1 / ports,
    )
    return layers, Timing.for_load(load, width, scheduler.max_layers)
