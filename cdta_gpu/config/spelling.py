"""Converts each value to the type that its setting expects, however the value was spelled."""

import difflib
import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import numpy as np

from cdta_gpu.config.yaml_text import KeyPath, SplitNumber, fold_key
from cdta_gpu.support.settings import Settings
from cdta_gpu.support.text import printable

_SIGNS = str.maketrans("\u2212\u2010\u2011\u2012\u2013\u2014", "------", "_")
_NUMBER = re.compile(r"[+-]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})(e[+-]?\d{1,2})?", re.ASCII)
_RANGE = re.compile(r"[+-]?\d+(\.\d+)?( *(\.{2,3}|…|:|-|to) *[+-]?\d+(\.\d+)?){1,2}")


class SettingError(Exception):
    """A problem with the setting at `path`."""

    def __init__(self, path: KeyPath, problem: str) -> None:
        self.path, self.problem = path, problem


def tidy(value: Any, annotation: Any, path: KeyPath = ()) -> Any:
    """The value with keys and words in their usual case, and numbers parsed from text."""
    kinds = list(_kinds(annotation))
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [tidy(item, annotation, (*path, index)) for index, item in enumerate(value)]
    models = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Settings)]
    if isinstance(value, Mapping) and models:
        return _section({fold_key(str(key)): item for key, item in value.items()}, models, path)
    if not isinstance(value, str):
        return value
    if path[-1:] in (("title",), ("name",)):
        return printable(value, keep_lines=True)
    word = fold_key(value.translate(_SIGNS) if value.strip()[:1] in "\u2212\u2013" else value)
    for kind in kinds:
        if isinstance(kind, str) and word == fold_key(kind):
            return kind
    if word[:1].isalpha() and word != "none" and any(isinstance(kind, str) for kind in kinds):
        return value  # a misspelt word, for which the setting's own check names the right ones
    if float in kinds or int in kinds or any(isinstance(kind, int) for kind in kinds):
        return None if word == "none" else _number(value, float not in kinds, path)
    if Path in kinds:
        return value.strip().replace("\\", "/")
    return value.strip() if bool in kinds else value


def _kinds(annotation: Any) -> Iterator[Any]:
    """The types and literal values in an annotation, through unions and tuples."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        yield from arguments
    elif origin is None:
        yield annotation
    else:
        for argument in arguments[:1] if origin is Annotated else arguments:
            yield from _kinds(argument)


def _section(given: dict[str, Any], models: list[type[Settings]], path: KeyPath) -> dict[str, Any]:
    by_file = [model for model in models if ("file" in model.model_fields) == ("file" in given)]
    fields = (by_file or models)[0].model_fields
    result = {}
    for key, value in given.items():
        if key not in fields:
            raise SettingError((*path, key), _unknown(key, list(fields), models, "file" in given))
        value = tidy(value, fields[key].annotation, (*path, key))
        if value is not None or type(None) in _kinds(fields[key].annotation):
            result[key] = value  # any other empty setting keeps its default
    return result


def _unknown(key: str, known: list[str], models: list[type[Settings]], has_file: bool) -> str:
    every = {name for model in models for name in model.model_fields}
    if key in every:
        if has_file:
            return "this setting does not go with a file; remove one of them"
        return "this setting needs `file` beside it; add that, or remove the setting"
    longer = [name for name in known if key and name.startswith(f"{key}_")]
    if close := longer or difflib.get_close_matches(key, sorted(every), n=1):
        return f"unknown setting; did you mean {close[0]!r}?"
    return f"unknown setting; use one of {', '.join(known)}"


def _number(given: str, whole: bool, path: KeyPath) -> int | float:
    text = given.strip().lower().translate(_SIGNS)
    if isinstance(given, SplitNumber) and (not whole or re.search(r",\d{3}$", given.joined)):
        one = given.joined.replace(",", "" if whole else ".")
        raise SettingError(
            path,
            f"{given.joined!r} is ambiguous in a list; write {one} for one value, or "
            f"{given.joined.replace(',', ', ')} for two",
        )
    if _RANGE.fullmatch(text):
        raise SettingError(
            path, f"{given!r} is a range; give one number, or in a sweep each value, as in 4,6,8"
        )
    if text in ("-.inf", "-inf"):
        return -np.inf
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}([ ',]\d{3}){2,}|[+-]?[1-9]\d{0,2}[ ']\d{3}", text):
        text = re.sub(r"[ ',]", "", text)
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}[,.]\d{3}" if whole else r"[+-]?[1-9]\d{0,2},\d{3}", text):
        raise SettingError(
            path,
            f"{given!r} is ambiguous; write {re.sub('[,.]', '', text)} or "
            f"{float(text.replace(',', '.')):g}",
        )
    text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text):
        raise SettingError(path, f"{given!r} is not a number; write it without a unit, like 3.5e9")
    number = Decimal(text)
    if whole and number != number.to_integral_value():
        raise SettingError(path, f"{given!r} is not a whole number; round it")
    return int(number) if whole else float(number)
