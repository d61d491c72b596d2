"""A sweep over designs and conditions, and answers that fit a screen."""

import pytest

import cdta_gpu
from cdta_gpu.cli import display
from cdta_gpu.report.sweep_answer import stored_answer
from cdta_gpu.report.sweep_tables import main_table
from cdta_gpu.report.wording import large_count
from tests.system.networks import MASKED, PRACTICAL


@pytest.fixture(scope="module")
def swept():
    settings = {"tiles": "bars", "channel.users": 2, "validation.drops": 0, "system.drops": 8}
    vary = {"subarrays": [2, 4], "channel.isd_m": [200, 500]}
    return cdta_gpu.sweep(PRACTICAL, overrides=settings, vary=vary)


def test_the_decision_never_chooses_a_condition(swept):
    told = stored_answer(swept)
    assert told.decision == "One design wins everywhere: 4 sub-arrays."
    assert "200 m" in told.reason
    assert "500 m" in told.reason


def test_the_table_has_each_designs_worth_in_each_condition(swept):
    _, header, rows = main_table(swept)
    found = {
        (x.settings["subarrays"], x.settings["channel.isd_m"]): x.recommended for x in swept.points
    }
    cells = {row[1]: row[2:] for row in rows[4:]}
    assert [x.split()[0] for x in header[2:]] == ["200", "500"]
    for column, distance_m in enumerate((200, 500)):
        few, many = found[2, distance_m], found[4, distance_m]
        pairs = {
            "Downlink": (few, many),
            "Uplink": (few.uplink, many.uplink),
            "Light load": (few.by_load[-1], many.by_load[-1]),
        }
        for name, (first, second) in pairs.items():
            gain = 100 * (second.geometric_mean_user_rate / first.geometric_mean_user_rate - 1)
            assert f"({gain:+.1f} ±" in cells[name][column]


def test_the_page_has_words_in_place_of_config_keys(swept):
    page = (swept.folder / "report.html").read_text()
    assert "Mbit/s" in page
    assert "isd_m" not in page[: page.index("<details")]


def test_a_simulated_answer_fits_a_screen_and_verbose_has_the_search():
    result = cdta_gpu.run(cdta_gpu.load_config(MASKED, {"validation.stress": True}))
    short, long = (display.run_text(result, verbose) for verbose in (False, True))
    assert len(short.splitlines()) <= 40 < len(long.splitlines())
    assert ("Search:" in short, "Search:" in long) == (False, True)


def test_a_huge_count_is_a_power_of_ten():
    assert (large_count(85_926), large_count(42 * 10**54)) == ("85,926", "4.2 × 10⁵⁵")
