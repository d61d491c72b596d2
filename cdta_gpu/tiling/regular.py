"""The plain layouts that a designer would try before any search."""

import numpy as np

from cdta_gpu.tiling.layout import Layout, relabelled


def regular_layouts(aperture: np.ndarray, count: int) -> dict[str, Layout]:
    """The regular layouts of `count` sub-arrays, by name, without mirror images. An aperture that
    is not a rectangle gets only bars.
    """
    named = {"bars": even_bars(aperture, count)}
    if aperture.all():
        rows, columns = aperture.shape
        named["staggered bars"] = _staggered(columns, rows, count)
        for width in range(2, columns + 1):
            height, rest = divmod(aperture.size, count * width)
            if height and not (rest or columns % width or rows % height):
                row, column = np.indices(aperture.shape)
                blocks = 1 + row // height * columns + column // width
                named[f"{width}x{height} blocks"] = Layout.from_grid(blocks)
    distinct: dict[str, Layout] = {}
    for name, layout in named.items():
        if layout and not {layout, Layout.from_grid(layout.grid[:, ::-1])} & {*distinct.values()}:
            distinct[name] = layout
    return distinct


def larger_regular_layouts(aperture: np.ndarray, count: int) -> dict[str, Layout]:
    """Those of the next two counts at which every second column gets a further sub-array."""
    step, named = max(1, aperture.shape[1] // 2), {}
    for larger in (count // step * step + step, count // step * step + 2 * step):
        for name, layout in regular_layouts(aperture, larger).items():
            size, *blocks = name.partition(" blocks")
            named[f"{larger} blocks of {size}" if blocks[0] else f"{larger} {name}"] = layout
    return named


def baseline_name(aperture: np.ndarray, baseline: Layout) -> str:
    """The name of the regular layout that the baseline is, or else "baseline"."""
    regular = regular_layouts(aperture, baseline.subarrays).items()
    return next((name for name, x in regular if x == relabelled(baseline)), "baseline")


def fully_digital(aperture: np.ndarray) -> Layout:
    """The layout in which every element is its own sub-array."""
    return Layout.from_grid(np.cumsum(aperture).reshape(aperture.shape) * aperture)


def _staggered(columns: int, rows: int, count: int) -> Layout | None:
    """Bars whose cuts lie half a bar from those of the next column, as in a brick wall.

    Either every second column has half bars at its ends, or all have equally many bars, with the
    cuts moved a quarter bar up and down in turn.
    """
    bars, extra = divmod(count, columns)
    if not bars or extra not in (0, columns // 2):
        return None
    cuts = np.arange(1, bars)
    turns = (cuts, np.arange(bars) + 0.5) if extra else (cuts - 0.25, cuts + 0.25)
    grid = np.zeros((rows, columns), int)
    for column in range(columns):
        below = np.searchsorted(np.rint(turns[column % 2] * rows / bars), range(rows), "right")
        grid[:, column] = 1 + column * rows + np.unique(below, return_inverse=True)[1]
    layout = Layout.from_grid(grid)
    return layout if layout.subarrays == count else None


def column_runs(aperture: np.ndarray) -> list[tuple[int, int, int]]:
    """(column, first row, row after the last) of every unbroken upright run of elements."""
    edges = np.diff(aperture.T.astype(int), axis=1, prepend=0, append=0)
    starts, stops = np.argwhere(edges > 0).tolist(), np.argwhere(edges < 0).tolist()
    return [(column, low, high) for (column, low), (_, high) in zip(starts, stops, strict=True)]


def even_bars(aperture: np.ndarray, count: int) -> Layout | None:
    """A layout of `count` bars, or None with more runs than bars, or more bars than elements.

    Each further cut goes to the run whose bars are longest. Runs that are alike take turns across
    the aperture, so 20 bars on 8 × 12 cut the columns alternately in three and in two.
    """
    runs = column_runs(aperture)
    lengths = np.array([high - low for _, low, high in runs])
    if not len(runs) <= count <= lengths.sum():
        return None
    turn = [f"{index:b}"[::-1].ljust(16, "0") for index in range(len(runs))]
    pieces = np.ones(len(runs), int)
    for _ in range(count - len(runs)):
        pieces[min(range(len(runs)), key=lambda run: (-lengths[run] / pieces[run], turn[run]))] += 1
    grid, label = np.zeros(aperture.shape, int), 1
    for (column, low, high), bars in zip(runs, pieces, strict=True):
        grid[low:high, column] = label + np.arange(high - low) * bars // (high - low)
        label += bars
    return Layout.from_grid(grid)
