"""The stress table: the winner against the baseline under links that the search did not use."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from cdta_gpu.assess.bootstrap import DropRates, summarise
from cdta_gpu.assess.tilt import USUAL_TILTS_DEG, best_tilt, ignoring_coverage, usual_tilt_deg
from cdta_gpu.channel.channel_set import select
from cdta_gpu.config.schema import Config, Link
from cdta_gpu.link.objective import MEAN_SUM_RATE
from cdta_gpu.link.precoding import MODEM_CAP
from cdta_gpu.results.records import StressRow
from cdta_gpu.study.design import Design
from cdta_gpu.study.scenario_channels import DropLoader, ScenarioChannels, Scenarios
from cdta_gpu.support.cores import in_parallel
from cdta_gpu.support.monitor import Monitor

CSI_ERROR_DB = -25.0

_MERIT = ignoring_coverage(MEAN_SUM_RATE)
_TILT_DROPS = 192
_NETWORK_SITES = 19
_OTHER_RELEASE = {16: 19, 19: 16}
_RZF = {"precoder": "rzf", "cutoff": None}

Change = Callable[[ScenarioChannels], ScenarioChannels]


@dataclass(frozen=True, eq=False)
class _StressChannels:
    """One scenario's search drops, on which tilts are chosen, and its validation drops."""

    tuning: ScenarioChannels
    parts: Sequence[DropLoader]


def _link(fixed: Mapping[str, Any], unless_set: Mapping[str, Any] | None = None) -> Change:
    """`unless_set` applies only where the config has no value of its own."""

    def change(scenario: ScenarioChannels) -> ScenarioChannels:
        missing = {k: x for k, x in (unless_set or {}).items() if getattr(scenario.link, k) is None}
        link: Link = scenario.link.model_copy(update={**fixed, **missing})
        return scenario if link == scenario.link else replace(scenario, link=link)

    return change


def _half_load(scenario: ScenarioChannels) -> ScenarioChannels:
    users = max(1, scenario.drops.channels.shape[1] // 2)
    return replace(scenario, drops=select(scenario.drops, (slice(None), slice(users))))


_CHANGES: dict[str, Change] = {
    "best_tilt": _link({}),
    "rzf": _link(_RZF),
    "greedy": _link({"streams": "greedy"}),
    "half_load": _half_load,
    "rate_cap": _link(_RZF, {"max_stream_rate": MODEM_CAP}),
    "csi_error": _link(_RZF, {"csi_error_db": CSI_ERROR_DB}),
    "other_release": _link({}),
    "network": _link(_RZF | {"streams": "greedy"}, {"max_stream_rate": MODEM_CAP}),
}


def stress_table(
    config: Config,
    scenarios: Scenarios,
    parts: Sequence[Sequence[DropLoader]],
    designs: Sequence[Design],
    validated: Sequence[DropRates],
    monitor: Monitor,
) -> tuple[StressRow, ...]:
    """`designs` are the winner and the baseline, and `validated` their samples on `parts`."""
    test = _StressTest(config, designs)
    rows = {"as_searched": test.row("as_searched", designs, validated)}
    drops = [min(config.validation.stress_drops, sample.drops) for sample in validated]
    own = [
        _StressChannels(scenario.subset(_TILT_DROPS), scenario.validation_subset(count, its))
        for scenario, its, count in zip(scenarios, parts, drops, strict=True)
    ]
    names = [name for name in _CHANGES if _is_supported(name, scenarios)]
    apart = [name for name in names if _needs_other_channels(name, scenarios)]
    with monitor.stage("Stress table", "rows", len(names), quiet=True) as advance:
        test.find_first_tilts(own)
        rows |= test.rows([name for name in names if name not in apart], own, drops)
        advance(len(names) - len(apart))
        for name in apart:
            rows |= test.rows([name], test.other_channels(name, scenarios, drops), drops)
            advance(1)
    return tuple(rows[name] for name in ("as_searched", *names))


def _is_supported(name: str, scenarios: Scenarios) -> bool:
    if name == "half_load":
        return any(scenario.drops.channels.shape[1] > 1 for scenario in scenarios)
    return name not in ("other_release", "network") or all(scenario.model for scenario in scenarios)


def _needs_other_channels(name: str, scenarios: Scenarios) -> bool:
    sites = {scenario.model.scenario.sites for scenario in scenarios if scenario.model}
    return name == "other_release" or (name == "network" and sites != {_NETWORK_SITES})


class _StressTest:
    def __init__(self, config: Config, designs: Sequence[Design]) -> None:
        self._config, self._threads = config, config.compute.threads
        compute = config.compute.model_copy(update={"threads": 1})
        self._serial = config.model_copy(update={"compute": compute})
        self._designs = designs
        self._known_tilts = {
            ("best_tilt", n): round(x.tilt_deg or 0) for n, x in enumerate(designs)
        }
        """The tilts that are known beforehand, by row and layout."""
        self._is_tuned = (
            config.array.electrical_downtilt_deg == "auto"
            and config.search.maximised == MEAN_SUM_RATE
        )

    def find_first_tilts(self, channels: Sequence[_StressChannels]) -> None:
        """Finds the best tilts under the searched link, from which the other rows start."""
        if not self._is_tuned:
            scenarios, config = [x.tuning for x in channels], self._config
            for n, design in enumerate(self._designs):
                self._known_tilts["best_tilt", n] = best_tilt(
                    scenarios, design, _MERIT, USUAL_TILTS_DEG, config
                )

    def other_channels(
        self, name: str, scenarios: Scenarios, drops: Sequence[int]
    ) -> list[_StressChannels]:
        """For a row that needs the model drawn again with other settings."""
        if name == "other_release":
            releases = [_OTHER_RELEASE[x.model.scenario.release] for x in scenarios if x.model]
            tuning = others = [
                x.redrawn(_TILT_DROPS, self._threads, x.array.tilt_deg, release=release)
                for x, release in zip(scenarios, releases, strict=True)
            ]
        else:
            # A line of sight that is forced for one mast means nothing for 19.
            usual = usual_tilt_deg(self._config.array)
            others = [
                x.redrawn(_TILT_DROPS, self._threads, usual, sites=_NETWORK_SITES, los="random")
                for x in scenarios
            ]
            tuning = [_CHANGES[name](scenario) for scenario in others]
            self._known_tilts[name, 1] = tilt = best_tilt(
                tuning, self._designs[1], _MERIT, [usual], self._config
            )
            others = [scenario.redrawn(1, self._threads, tilt) for scenario in others]
        return [
            _StressChannels(chosen_on, scenario.validation_loaders(count))
            for chosen_on, scenario, count in zip(tuning, others, drops, strict=True)
        ]

    def rows(
        self, names: Sequence[str], channels: Sequence[_StressChannels], drops: Sequence[int]
    ) -> dict[str, StressRow]:
        """Rows on the same channels. Rows that change nothing are measured once."""
        tuning = {name: [_CHANGES[name](x.tuning) for x in channels] for name in names}
        plain = [name for name in names if tuning[name] == [x.tuning for x in channels]]
        distinct = [name for name in names if name not in plain[1:]]

        def design(task: tuple[str, int]) -> Design:
            name, which = task
            own, start = self._designs[which], self._known_tilts["best_tilt", which]
            if (tilt := self._known_tilts.get(task)) is None:
                tilt = best_tilt(
                    tuning[name], own, _MERIT, [start], self._serial, whole_range=False
                )
            return own.at_tilt(tilt)

        chosen = in_parallel(
            design, [(name, n) for name in distinct for n in (0, 1)], self._threads
        )
        designs = {name: chosen[2 * n : 2 * n + 2] for n, name in enumerate(distinct)}
        measured = [
            in_parallel(partial(self._sample, designs), x.parts, self._threads) for x in channels
        ]
        rows = {}
        for name in names:
            same = name if name in designs else plain[0]
            samples = [
                DropRates.join([part[same] for part in parts], count)
                for parts, count in zip(measured, drops, strict=True)
            ]
            rows[name] = self.row(name, designs[same], samples)
        return rows

    def _sample(
        self, designs: Mapping[str, Sequence[Design]], part: DropLoader
    ) -> dict[str, DropRates]:
        scenario = part()
        return {name: DropRates.of(_CHANGES[name](scenario), x) for name, x in designs.items()}

    def row(self, name: str, designs: Sequence[Design], samples: Sequence[DropRates]) -> StressRow:
        search, seed = self._config.search, self._config.validation.seed
        found = summarise(samples, MEAN_SUM_RATE, search.combine, True, "stress", seed)
        return StressRow(
            name,
            found.drops,
            found.mean_sum_rate,
            found.baseline_mean_sum_rate,
            found.gain_percent,
            found.gain_interval_percent,
            designs[0].tilt_deg or 0.0,
            designs[1].tilt_deg or 0.0,
        )
