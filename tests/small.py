"""Small searches that the tests share."""

import json
import subprocess
import sys

import numpy as np
import yaml

from cdta_gpu.report.run_answer import run_answer
from tests.brute_force import random_channels


def small_config(**changes):
    """Dominoes on 4 × 4: 36 tilings."""
    config = {"array": {"columns": 4, "rows": 4}, "tiles": ["domino"]}
    return config | changes


def write_config(folder, channels=None, **changes):
    """A config file beside its channel file."""
    np.savez(folder / "h.npz", channels=random_channels(0) if channels is None else channels)
    path = folder / "config.yaml"
    path.write_text(yaml.safe_dump(small_config(channel={"file": "h.npz"}) | changes))
    return path


def command(*arguments):
    return [sys.executable, "-m", "cdta_gpu", *map(str, arguments)]


def cdta(*arguments, **options):
    """Runs the command in a process of its own."""
    return subprocess.run(command(*arguments), capture_output=True, text=True, **options)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def stored_summary(folder):
    return json.loads((folder / "summary.json").read_text())


def assert_same_search(result, expected):
    """The same leaders, and every tiling exactly once with the same scores."""
    assert [x.layout for x in result.leaders] == [x.layout for x in expected.leaders]
    assert result.above_baseline == expected.above_baseline
    scores, wanted = result.scores(), expected.scores()
    assert np.array_equal(scores["index"], np.arange(expected.evaluated))
    assert np.allclose(scores["mean_sum_rate"], wanted["mean_sum_rate"], rtol=0, atol=1e-6)
    assert np.allclose(scores["min_power_dbm"], wanted["min_power_dbm"], rtol=0, atol=1e-4)


def answer(result):
    """A run's whole answer: the decision, the reason and the facts, a line each."""
    return str(run_answer(result))


def fact(result, label):
    """The first of the answer's facts with this label."""
    told = run_answer(result)
    return next(text for name, text in (*told.facts, *told.details) if name == label)
