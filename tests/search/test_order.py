"""Upright bars are counted column by column, and ordered that way where nothing else fits."""

import numpy as np
import pytest

from cdta_gpu import InputError
from tests.brute_force import mean_sum_rate
from tests.search.searches import CHANNELS, search

BARS = {"tiles": ["bars"], "subarrays": 8}
FEW = CHANNELS[:4]


def test_a_turned_search_is_the_same_search_but_is_never_resumed_in_the_other_order(tmp_path):
    usual = search("exhaustive", None, FEW, BARS)
    turned = search("exhaustive", tmp_path, FEW, BARS, count_memory_mb=0.1)
    assert turned.best.layout == usual.best.layout
    rates, usual_rates = (x.scores()["mean_sum_rate"] for x in (turned, usual))
    assert np.allclose(np.sort(rates), np.sort(usual_rates))
    assert not np.allclose(rates, usual_rates)
    assert rates[77] == pytest.approx(mean_sum_rate(FEW, turned.layout(77)))
    (tmp_path / "summary.json").unlink()
    with pytest.raises(InputError, match=r"another search\.count_memory_mb"):
        search("exhaustive", tmp_path, FEW, BARS)


def test_a_local_search_counts_only_by_the_usual_scan_which_its_seeds_depend_on():
    given = {"budget": 5, "count_memory_mb": 0.1}
    assert search("local", None, FEW, BARS, **given).tilings is None
    # Two columns are cut at one of three heights each, or one column is cut twice.
    assert search("guided", None, FEW, BARS, **given).tilings == 15 * 9 + 6
