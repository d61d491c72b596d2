import pytest

from cdta_gpu import Layout
from cdta_gpu.report.style import house_style
from cdta_gpu.report.sweep_charts import sweep_charts
from cdta_gpu.results.sweep_records import Difference, RatedLayout, SweepPoint
from tests.report.looks import is_whole

LONG = "/a/long/path/to/the/measurements/of/the/second/day/"


def point(count, settings):
    def rated(rate):
        return RatedLayout("x", Layout(1, 1, (1,)), 0, rate, (rate - 1, rate + 1), True, 1, 1, None)

    absent = dict.fromkeys(["folder", "message", "best", "validation"])
    return SweepPoint(
        **absent | {"notes": (), "columns": 1, "rows": 1, "aspect": 1, "status": "done"},
        settings=settings,
        subarrays=count,
        transceivers=2 * count,
        found=rated(10 * count),
        regular=rated(9 * count),
        gain_over_regular=Difference(11.1, (10, 12.2), True),
        fully_digital_mean_sum_rate=200,
    )


@pytest.mark.parametrize(
    ("points", "labels"),
    [
        (
            [
                point(n, {"subarrays": n, "channel.users": users})
                for n in (4, 8)
                for users in (2, 3)
            ],
            ["Transceivers (sub-arrays)"] * 2,
        ),
        ([point(n, {"tiles": f"I{24 // n}"}) for n in (4, 6, 8)], ["Transceivers (sub-arrays)"]),
        (
            [
                point(n, {"tiles": LONG * n, "link.noise_dbm": x})
                for n in (4, 8)
                for x in (-92, -80.5)
            ],
            ["Noise (dBm)"],
        ),
        ([point(4, {"channel.file": LONG * 3 + x}) for x in "ab"], ["Mean sum rate (bit/s/Hz)"]),
        ([point(4, {"subarrays": 4})], ["Mean sum rate (bit/s/Hz)"]),
    ],
)
def test_rates_run_along_what_was_varied(points, labels):
    with house_style():
        charts = list(sweep_charts(points))
        assert all(is_whole(chart.figure) for chart in charts)
    *rates, gains = (chart.figure.axes[0] for chart in charts)
    assert [axes.get_xlabel() for axes in rates] == labels
    assert len({text.get_text() for text in gains.get_yticklabels()}) == len(points)


def test_a_curve_has_each_layout_at_its_transceivers():
    points = [point(count, {"subarrays": count}) for count in (8, 4)]
    axes = next(sweep_charts(points)).figure.axes[0]
    drawn = {x.get_label(): x.lines[0].get_xydata().tolist() for x in axes.containers}
    assert drawn == {"Best regular": [[8, 36], [16, 72]], "Best found": [[8, 40], [16, 80]]}
    assert axes.lines[0].get_xydata().tolist() == [[8, 200], [16, 200]]
