"""A config as a flat list of settings, and which of them the user wrote."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from pydantic import BaseModel

from cdta_gpu.channel.files.settings import ChannelFile
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.loading import load_config, shipped_configs
from cdta_gpu.config.schema import GUIDED_DROPS, Config, NamedScenario, lists_every_setting
from cdta_gpu.support.folders import shipped_folder


def setting_names() -> list[str]:
    """Every setting of the schema. One that has parts, such as `array.element`, counts once."""
    names = []
    for name, field in Config.model_fields.items():
        kinds = (Scenario, ChannelFile) if name == "channel" else (field.annotation,)
        sections = [x for x in kinds if isinstance(x, type) and issubclass(x, BaseModel)]
        names += [f"{name}.{key}" for x in sections for key in x.model_fields] or [name]
    return names


def values_of(config: Config, scenario: NamedScenario) -> dict[str, Any]:
    """Every setting that holds in this scenario, by name."""
    return {name: getattr(holder, key) for name, holder, key in _settings(config, scenario)}


def written(config: Config, scenario: NamedScenario) -> list[str]:
    """The names of the settings that the user gave a value, in this scenario.

    A stored config lists all settings, so there only those that differ from their defaults count.
    """
    is_stored = lists_every_setting(config)
    filled_in = _filled_in(config, scenario)
    names = []
    for name, holder, key in _settings(config, scenario):
        value, default = getattr(holder, key), type(holder).model_fields[key].default
        is_implied = value == filled_in.get(name) or (is_stored and value == default)
        if key in holder.model_fields_set and value is not None and not is_implied:
            names.append(name)
    return names


def as_shipped(config: Config, name: str, value: Any) -> bool:
    """Whether the config has a shipped one's title, and this setting is as it was shipped."""
    shipped = _shipped_with_title(config.title)
    scenarios = shipped.all_scenarios() if shipped else ()
    return any(shipped and values_of(shipped, x).get(name) == value for x in scenarios)


def _settings(config: Config, scenario: NamedScenario) -> Iterator[tuple[str, BaseModel, str]]:
    for name in Config.model_fields:
        value = getattr(scenario if name in ("channel", "link") else config, name)
        if isinstance(value, BaseModel) and name != "baseline":
            yield from ((f"{name}.{key}", value, key) for key in type(value).model_fields)
        else:
            yield name, config, name


def _filled_in(config: Config, scenario: NamedScenario) -> dict[str, Any]:
    """Values that the schema's validators add, and that therefore look as if they were written."""
    values: dict[str, Any] = {}
    if isinstance(scenario.channel, Scenario):
        usual = Scenario.model_validate({"model": scenario.channel.model})
        values |= {f"channel.{x}": getattr(usual, x) for x in usual.model_fields_set - {"model"}}
    if config.search.method == "guided":
        values["channel.drops"] = GUIDED_DROPS
    return values


@cache
def _shipped_with_title(title: str) -> Config | None:
    """The point of a sweep has the sweep's title, and then a colon and its own settings."""
    for name in shipped_configs():
        path = shipped_folder("configs") / f"{name}.yaml"
        lines = path.read_text("utf-8").splitlines()
        own = next(x.removeprefix("title: ") for x in lines if x.startswith("title: "))
        if title == own or title.startswith(f"{own}: "):
            return load_config(path)
    return None
