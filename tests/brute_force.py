"""Slow, independent answers that the tests compare against."""

import numpy as np

from cdta_gpu.tiling.layout import Layout


def all_layouts(aperture, shapes):
    """Every tiling, by Algorithm X as the paper gives it: branch on the scarcest cell."""
    cells = {tuple(cell) for cell in np.argwhere(aperture).tolist()}
    shifted = {
        frozenset((row + up, column + right) for row, column in shape.cells)
        for shape in shapes
        for up, right in np.ndindex(aperture.shape)
    }

    def covers(free, tiles):
        if not free:
            yield []
            return
        for tile in min(([t for t in tiles if cell in t] for cell in free), key=len):
            for rest in covers(free - tile, [other for other in tiles if not other & tile]):
                yield [tile, *rest]

    for cover in covers(cells, [tile for tile in shifted if tile <= cells]):
        grid = np.zeros(aperture.shape, int)
        for label, tile in enumerate(cover, 1):
            grid[tuple(zip(*tile, strict=True))] = label
        yield Layout.from_grid(grid)


def port_figures(channels, layout, tx_power_dbm=43, noise_dbm=-92):
    """Desired power in dBm and rate, each (drop, user, port), of full-rank channels."""
    drops, users, ports = channels.shape[:3]
    sums = [
        channels[..., layout.grid == label].sum(axis=-1) / np.sqrt((layout.grid == label).sum())
        for label in range(1, layout.subarrays + 1)
    ]
    matrices = np.stack(sums, axis=-1).reshape(drops, users * ports, -1).astype(complex)
    norms = np.linalg.norm(np.linalg.pinv(matrices), axis=1).reshape(drops, users, ports)
    power_dbm = tx_power_dbm - 10 * np.log10(users * ports * norms**2)
    return power_dbm, np.log2(1 + 10 ** ((power_dbm - noise_dbm) / 10))


def mean_sum_rate(channels, layout, **link):
    return port_figures(channels, layout, **link)[1].sum(axis=(1, 2)).mean()


def random_channels(seed, drops=6, users=3, rows=4, columns=4, rx=2, tx=2):
    """Rayleigh channels with a path loss of about 90 dB."""
    parts = np.random.default_rng(seed).normal(size=(2, drops, users, rx, tx, rows, columns))
    return 3e-5 * (parts[0] + 1j * parts[1])
