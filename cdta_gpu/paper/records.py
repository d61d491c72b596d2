"""The results of a rerun, as `tables.json` stores them. Fields with defaults were added later."""

from dataclasses import dataclass
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from cdta_gpu.assess.paper_tables import Spread
from cdta_gpu.link.precoding import Precoder
from cdta_gpu.paper import published
from cdta_gpu.results.stored_files import damaged, read_json
from cdta_gpu.support.errors import InputError

TABLES = "tables.json"
AS_CONFIGURED = "as configured"


@dataclass(frozen=True)
class Assumptions:
    """What a scenario assumes where the paper is silent, and where each value comes from."""

    noise_dbm: float
    noise_origin: str
    wall_loss: str | None
    wall_loss_origin: str = AS_CONFIGURED


@dataclass(frozen=True)
class Sample:
    """Tilings drawn uniformly, and a 95 % interval for the share of all that beat the baseline."""

    size: int
    above_baseline: int
    interval_percent: tuple[float, float]


@dataclass(frozen=True)
class Experiment:
    """One search.

    Attributes:
        tilings: how many there are. If they cannot be counted, how many the search scored.
        above_baseline: how many tilings beat the baseline. If the search did not score all, this is
            estimated from `sample`. It is None if the tilings cannot be counted.
        gains_percent: the winner's gain in each scenario, in the published order.
    """

    tiles: str
    scenario: str
    tilings: int
    above_baseline: int | None
    best: tuple[Spread, Spread]
    baseline: tuple[Spread, Spread]
    validated_gain_percent: float | None
    validated_interval_percent: tuple[float, float] | None
    gains_percent: tuple[float | None, ...]
    sample: Sample | None = None

    @property
    def own_gain_percent(self) -> float | None:
        return self.gains_percent[published.SCENARIOS.index(self.scenario)]


@dataclass(frozen=True)
class Rerun:
    """`cutoff` is None unless the precoder is `truncated`."""

    settings: dict[str, Assumptions]
    experiments: tuple[Experiment, ...]
    precoder: Precoder = "zf"
    cutoff: float | None = None
    cutoff_origin: str = AS_CONFIGURED


def load_rerun(folder: Path) -> Rerun:
    if not (path := folder / TABLES).is_file():
        raise InputError(
            f"{folder} holds no {TABLES}. Give the --out folder of a finished `cdta paper`."
        )
    try:
        rerun = TypeAdapter(Rerun).validate_python(read_json(path))
    except ValidationError:
        raise damaged(path) from None
    searches = [(x.tiles, x.scenario, len(x.gains_percent)) for x in rerun.experiments]
    expected = [(*search, len(gains)) for search, gains in published.GAINS.items()]
    if searches != expected or tuple(rerun.settings) != published.SCENARIOS:
        raise damaged(path)
    return rerun
