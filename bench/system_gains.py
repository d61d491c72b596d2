"""What the simulation finds under the practical link, and whether its slots suffice."""

from collections.abc import Iterator, Sequence
from unittest import mock

import numpy as np

import cdta_gpu
from bench.common import Options, table
from cdta_gpu.config.loading import Overrides
from cdta_gpu.results.system_records import SimulatedLayout
from cdta_gpu.study.design import Design
from cdta_gpu.study.given_designs import Named
from cdta_gpu.support.monitor import Monitor
from cdta_gpu.system import practical
from cdta_gpu.system.scheduling import Timing
from cdta_gpu.tiling.regular import even_bars, fully_digital, regular_layouts
from cdta_gpu.workflows.simulate import run_simulation

_PLACES = np.ones((12, 8), bool)
_BARS = {count: even_bars(_PLACES, count) for count in (16, 32)}
_BLOCKS = regular_layouts(_PLACES, 16)["2x3 blocks"]


def system_gains(_options: Options) -> Iterator[str]:
    """The panel of `urban`, at two distances between sites. Gains are over the first row."""
    quick = ["system.drops=0", "validation.drops=0"]
    winner = cdta_gpu.run(cdta_gpu.load_config("network", quick)).best.layout
    cases = {
        500: [
            *((f"16 bars at {x}°", Design(_BARS[16], x)) for x in (6, 4, 8, 10)),
            ("The winner of `network` at 6°", Design(winner, 6)),
            ("32 bars at 7°", Design(_BARS[32], 7)),
            ("Fully digital", Design(fully_digital(_PLACES), 0)),
        ],
        200: [
            ("16 bars at 16°", Design(_BARS[16], 16)),
            *((f"2 × 3 blocks at {x}°", Design(_BLOCKS, x)) for x in (27, 33)),
            *((f"32 bars at {x}°", Design(_BARS[32], x)) for x in (22, 27, 33)),
        ],
    }
    header = [
        "Typical user",
        "Cell edge",
        "Uplink",
        "Uplink's edge",
        "A third of the users",
        "A tenth",
    ]
    for distance_m, named in cases.items():
        entries = _simulated({"channel.isd_m": distance_m}, named)
        first, *others = map(_figures, entries)
        rows = [
            [f"{x:.3g}" for x in first],
            *([f"{x:+z.1f}" for x in 100 * (own / first - 1)] for own in others),
        ]
        labelled = [[entry.name, *row] for entry, row in zip(entries, rows, strict=True)]
        yield from table([f"{distance_m} m", *header], labelled)


def slot_counts(_options: Options) -> Iterator[str]:
    """A typical user's gains over 16 bars at 6°, with the usual slots and ten times as many."""
    named = [
        ("16 bars at 6°", Design(_BARS[16], 6)),
        ("16 bars at 10°", Design(_BARS[16], 10)),
        ("32 bars at 7°", Design(_BARS[32], 7)),
    ]
    rows, usual_timing = [], Timing.for_load
    for users, drops in ((2, 20), (10, 6), (30, 2)):
        settings = {"system.users_per_sector": users, "system.drops": drops}
        usual = _simulated(settings, named)
        with (
            mock.patch.object(
                Timing, "for_load", lambda *x: Timing(*(10 * n for n in usual_timing(*x)))
            ),
            mock.patch.object(practical, "UPLINK_SLOTS", 10 * practical.UPLINK_SLOTS),
        ):
            longer = _simulated(settings, named)
        for pair in list(zip(usual, longer, strict=True))[1:]:
            gains = [x.gain_percent for x in (*pair, *(x.uplink for x in pair))]
            gains += [x.by_load[load].gain_percent for load in (1, 2) for x in pair]
            rows.append([f"{pair[0].name}, {users} users", *(f"{x:+.1f}" for x in gains)])
    figures = "Downlink", "Uplink", "A third of the users", "A tenth"
    yield from table(["Gain, %", *(x for name in figures for x in (name, "× 10 slots"))], rows)


def _simulated(settings: Overrides, named: Sequence[Named]) -> Sequence[SimulatedLayout]:
    """Each design at its own tilt. The first is the baseline."""
    config = cdta_gpu.load_config("urban", settings)
    config = cdta_gpu.load_config(config, {"array.electrical_downtilt_deg": named[0][1].tilt_deg})
    return run_simulation(config, named, None, None, None, Monitor()).layouts


def _figures(entry: SimulatedLayout) -> np.ndarray:
    both = [
        x for own in (entry, entry.uplink) for x in (own.geometric_mean_user_rate, own.p5_user_rate)
    ]
    return np.array([*both, *(x.geometric_mean_user_rate for x in entry.by_load[1:])])
