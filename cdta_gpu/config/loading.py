"""From a file, a shipped name or a mapping to a checked config."""

import copy
import difflib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Config, lists_every_setting
from cdta_gpu.config.spelling import SettingError, tidy
from cdta_gpu.config.sweep_grids import Grid, dotted
from cdta_gpu.config.system_settings import LINK_DEFAULTS
from cdta_gpu.config.yaml_text import KeyPath, fold_key, parse_yaml
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.folders import shipped_folder
from cdta_gpu.support.limits import MAX_CONFIG_BYTES
from cdta_gpu.support.text import printable, read_text, readable, setting_path

ConfigSource = Config | Mapping[str, Any] | str | os.PathLike[str]
Overrides = Mapping[str, Any] | Iterable[str]

_PATH_KEYS = ("file", "element", "channel", "baseline")


@dataclass
class _Draft:
    """Settings not yet checked, and where each came from."""

    data: Any
    name: str
    folder: Path
    lines: dict[KeyPath, int] = field(default_factory=dict)
    overridden: list[KeyPath] = field(default_factory=list)

    def error(self, path: KeyPath, problem: str) -> InputError:
        where = self.name
        known = [path[:length] for length in range(len(path), 0, -1) if path[:length] in self.lines]
        if any(path[: len(key)] == key or key[: len(path)] == path for key in self.overridden):
            where += " as overridden"
        elif known:
            where += f", line {self.lines[known[0]]}"
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)[1:]
        key = key if key.isprintable() else repr(key)
        ending = "" if problem.endswith((".", "?")) else "."
        return InputError(f"{where}: {f'{key}: ' if key else ''}{problem}{ending}")


def shipped_configs() -> list[str]:
    return sorted(path.stem for path in shipped_folder("configs").glob("*.yaml"))


def load_config(source: ConfigSource, overrides: Overrides = ()) -> Config:
    """Reads and checks a config.

    Args:
        source: a YAML file, the name of a shipped config, a mapping of the same shape, or a config.
        overrides: settings to replace, as `{"link.noise_dbm": -95}` or `["link.noise_dbm=-95"]`.
    """
    changes = read_overrides(overrides)
    if isinstance(source, Config) and not changes:
        return source
    return _check(_draft(source), changes, nested=False)


def load_grids(source: ConfigSource, changes: Mapping[str, Any]) -> tuple[Grid, ...]:
    """The config's `sweep` alone. Its other settings need to be right only at each point."""
    draft = _draft(source)
    if isinstance(draft.data, dict):
        grids = {key: x for key, x in draft.data.items() if dotted(key) == "sweep"}
        draft.data = {"array": {"columns": 1, "rows": 1}, **grids}
    own = {key: x for key, x in changes.items() if dotted(key).split(".")[0] == "sweep"}
    return _check(draft, own, nested=False).sweep


def _check(draft: _Draft, changes: dict[str, Any], nested: bool) -> Config:
    if not isinstance(draft.data, dict):
        raise InputError(
            f"{draft.name} holds no settings. It needs lines such as `array: {{columns: 8, rows: "
            "12}`; `cdta init` writes a config to start from."
        )
    for key, value in changes.items():
        _override(draft, key, value)
    if isinstance(scenarios := draft.data.get("scenarios"), list):
        if nested:
            raise InputError(f"{draft.name} has several scenarios, so it cannot stand for one.")
        draft.data["scenarios"] = [
            _scenario_of(item, draft.folder) if isinstance(item, str) else item
            for item in scenarios
        ]
    try:
        return Config.model_validate(tidy(draft.data, Config), context={"folder": draft.folder})
    except SettingError as error:
        raise draft.error(error.path, error.problem) from None
    except ValidationError as error:
        raise draft.error(*_explain(error)) from None


def _draft(source: ConfigSource) -> _Draft:
    if isinstance(source, Config):
        data = source.model_dump(mode="json", exclude_unset=True)
        if isinstance(
            source.channel, Scenario
        ):  # leave out the model's defaults, so that a new model brings its own
            usual = Scenario.model_validate({"model": source.channel.model}).model_dump()
            given = data["channel"].items()
            data["channel"] = {k: v for k, v in given if k in ("model", "drops") or v != usual[k]}
        if lists_every_setting(source) and "system" in data:  # likewise for another link
            usual, given = LINK_DEFAULTS[source.system.link], data["system"].items()
            data["system"] = {k: v for k, v in given if v != usual.get(k)}
        return _Draft(data, "The config", Path.cwd())
    if isinstance(source, Mapping):
        return _Draft(copy.deepcopy(dict(source)), "The config", Path.cwd())
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A config is a path, a name or a mapping, not {type(source).__name__}.")
    path = _locate(os.fspath(source), Path())
    data, lines = parse_yaml(read_text(path, "config", MAX_CONFIG_BYTES), os.fspath(source))
    if isinstance(data, dict) and data.get("title") in (None, ""):
        data["title"] = printable(path.stem)
    return _Draft(data, os.fspath(source), path.absolute().parent, lines)


def _locate(name: str, folder: Path) -> Path:
    path = folder / os.path.expanduser(name)
    shipped = name.lower().removesuffix(".yaml")
    if shipped in shipped_configs() and not os.path.isfile(path):
        return shipped_folder("configs") / f"{shipped}.yaml"
    if not os.path.exists(path):
        close = difflib.get_close_matches(shipped, shipped_configs(), n=1)
        raise InputError(
            f"There is no config file {name!r}, and none of that name ships. "
            + (f"Did you mean {close[0]}? " if close else "")
            + f"The shipped ones are {', '.join(shipped_configs())}."
        )
    return path


def _scenario_of(name: str, folder: Path) -> dict[str, Any]:
    """The channel and link of another config."""
    other = _check(_draft(_locate(name, folder)), {}, nested=True)
    parts = other.model_dump(mode="json", include={"channel", "link"}, exclude_unset=True)
    return {"name": printable(Path(name).stem), **parts}


def read_overrides(overrides: Overrides) -> dict[str, Any]:
    if isinstance(overrides, Mapping):
        return dict(overrides)
    changes = {}
    for text in [overrides] if isinstance(overrides, str) else overrides:
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"Cannot set {text!r}. Write key=value, as in link.noise_dbm=-95.")
        is_free_text = fold_key(key) == "title"
        changes[key] = (
            readable(value) if is_free_text else parse_yaml(value, f"The value of {key}")[0]
        )
    return changes


def _override(draft: _Draft, key: str, value: Any) -> None:
    parts = [fold_key(part) for part in key.replace("[", ".").replace("]", "").split(".")]
    path: KeyPath = tuple(int(part) if part.isdecimal() else part for part in parts)
    draft.overridden.append(path)
    value = _resolve_paths(path[-1], value)
    holder: Any = draft.data
    for depth, part in enumerate(path):
        if isinstance(holder, list) and not (isinstance(part, int) and part < len(holder)):
            raise draft.error(path, f"this list's items are numbered 0 to {len(holder) - 1}")
        if depth == len(path) - 1:
            holder[part] = value
            return
        inner = holder[int(part)] if isinstance(holder, list) else holder.get(part)
        if isinstance(inner, str) and path[0] == "tiles" and depth == 1:
            inner = {"shape": inner}
        elif isinstance(inner, str) and path[0] == "scenarios" and depth == 1:
            inner = _scenario_of(inner, draft.folder)
        # A file takes the place of the built-in model or a shape, with all their settings.
        replaced = (
            path[depth + 1 :] == ("file",) and isinstance(inner, dict) and "file" not in inner
        )
        if replaced or not isinstance(inner, dict | list):
            inner = {}
        holder[part] = holder = inner


def _resolve_paths(key: str | int, value: Any) -> Any:
    """Resolves a path in an override against the working directory, if that file exists."""
    if isinstance(value, dict):
        return {name: _resolve_paths(name, item) for name, item in value.items()}
    if key in _PATH_KEYS and isinstance(value, str | Path) and os.path.isfile(value):
        return os.path.abspath(value)
    return value


def _explain(error: ValidationError) -> tuple[KeyPath, str]:
    first = error.errors()[0]
    path = setting_path(first["loc"])
    if first["type"] == "missing":
        return path, "this setting is missing; add it"
    if first["type"] == "value_error":
        return path, str(first["ctx"]["error"])
    wanted = {
        "model_type": "should hold settings, as key: value",
        "tuple_type": "should be a list, as [a, b]",
        "string_type": "should be text (a drawing needs quotes, or # starts a comment)",
    }.get(first["type"], first["msg"].removeprefix("Input "))
    for other in error.errors()[1:]:  # a setting of several types may also be a word
        if other["type"] == "literal_error" and setting_path(other["loc"]) == path:
            wanted += f", or {other['ctx']['expected']}"
    return path, f"{wanted}, not {first['input']!r:.60}"
