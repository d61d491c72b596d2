"""`summary.json`, field by field."""

from dataclasses import dataclass
from typing import Any

from cdta_gpu.config.schema import Config
from cdta_gpu.results.records import ScoredLayout, StressRow, Validation, optional_field
from cdta_gpu.results.system_records import Recommendation, Simulation

SIMULATION_DIGEST = "simulation_digest"
"""Of all that a run's simulation depends on. A run with it and no `system` is unfinished."""

INPUT_NOTES = "input_notes"
"""Those of the notes that concern the channels and settings, and are renewed when these change."""


@dataclass(frozen=True)
class ScenarioFacts:
    """What a scenario's channels and link turned out to be."""

    name: str
    built_in: bool
    drops: int
    subcarriers: int
    users: int
    streams: int
    tx_power_dbm: float
    noise_dbm: float
    coverage_dbm: float | None
    outage: float
    channel_sha256: str
    has_interference: bool
    included_tilt_deg: float | None
    median_path_gain_db: float
    median_snr_db: float | None
    levels: str


@dataclass(frozen=True)
class Verification:
    """How many tilings were scored again, and the backend's largest errors among them."""

    tilings: int
    rate_error: float
    power_error_db: float


@dataclass(frozen=True)
class Climb:
    """How many tilings a climb scored, and the best objective among those that meet coverage."""

    evaluated: int
    objective: float | None


@dataclass(frozen=True)
class LocalProgress:
    """How a local search went.

    Attributes:
        curve: (tilings scored, best objective that meets coverage) at each improvement.
        restarts: the climbs from fresh starts.
    """

    curve: tuple[tuple[int, float], ...]
    restarts: tuple[Climb, ...]


@dataclass(frozen=True)
class GuidedProgress:
    """What the search did besides scoring the run's `evaluated` tilings on all drops.

    Attributes:
        tried: the distinct tilings that were scored on any drops.
        evaluations: the pairs of tiling and drop that were scored.
        fit: the share of the variance among held-out tilings that the model explains. It is None
            where the space was scored whole, or the budget was too small for a model.
        followed_model: false where the search relied on successive halving and retiling.
    """

    tried: int
    evaluations: int
    fit: float | None
    followed_model: bool


@dataclass(frozen=True, kw_only=True)
class Summary:
    """A finished search. docs/run-folder.md describes each field."""

    title: str
    method: str
    tilings: int | None
    evaluated: int
    covering: int
    above_baseline: int | None
    least_subarrays: int
    backend: str
    device: str
    precision: str
    backend_reason: str
    recommendation: Recommendation | None = None
    baseline: ScoredLayout | None
    best: ScoredLayout | None
    nearest_miss: ScoredLayout | None
    baseline_within_limit: ScoredLayout | None = optional_field()
    gain_in_sample_only: bool
    validation: Validation | None
    stress: tuple[StressRow, ...] | None
    system: Simulation | None = None
    search_tilt_deg: float
    leaders: tuple[ScoredLayout, ...]
    local: LocalProgress | None
    guided: GuidedProgress | None
    verification: Verification
    scenarios: tuple[ScenarioFacts, ...]
    config: Config
    versions: dict[str, str]
    notes: tuple[str, ...]
    input_notes: tuple[str, ...]
    seconds: float


def empty_summary(config: Config, reason: str) -> dict[str, Any]:
    """The summary of a search that had no tiling to score."""
    counts = dict.fromkeys(["tilings", "evaluated", "covering", "above_baseline"], 0)
    missing = dict.fromkeys(
        ["backend", "baseline", "best", "validation", "recommendation", "system"]
    )
    rest = {"leaders": [], "notes": [reason], "config": config}
    return {"title": config.title, **counts, **missing, **rest}
