"""Parses YAML into mappings, lists and text, and remembers the line of each.

No scalar but null is interpreted here. YAML 1.1 would read `3.5e9` as text, `010` as 8 and `no` as
false; what a value means is decided later, by the setting that it is given to.
"""

import re
from itertools import pairwise
from typing import Any

import yaml

from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_CONFIG_BYTES, MAX_CONFIG_VALUES
from cdta_gpu.support.text import readable

KeyPath = tuple[str | int, ...]

_MAX_DEPTH = 20
_DRAWING_KEYS = {"mask", "cells"}
_COMMENTED_ROW = re.compile(r"\s*(#[#.]*)(?= *$|  +#| # \w)", re.MULTILINE)
_BARE_ROW = re.compile(r"(mask|cells): *\[[^\n\"']*#")
_NUMBER_WITH_COMMA = re.compile(r"[-+−–]?\d+,(\d+)([eE][-+]?\d+)?")
_LOOK_ALIKES = str.maketrans("\u00a0\u202f\u3000", "   ", "\u200b\ufeff\x1a")


class SplitNumber(str):
    """A list's item that may be half of one number with a comma in it, as in `[37,5, 40,5]`.

    Attributes:
        joined: both halves, as they were typed.
    """

    joined: str


def fold_key(key: str) -> str:
    """Keys are matched in any letter case, with - or a space for _, and in either spelling."""
    return re.sub(r"[\s-]+", "_", key.strip().lower()).replace("polarization", "polarisation")


def parse_yaml(text: str, source: str) -> tuple[Any, dict[KeyPath, int]]:
    """The data, and the line of every key and list item. `source` names the text in errors."""
    _refuse_oversized(text, source)
    text = _plain(text, source)
    try:
        root = yaml.compose(text, Loader=_Loader)
    except yaml.MarkedYAMLError as error:
        mark = error.context_mark or error.problem_mark
        raise InputError(
            f"{source}, line {mark.line + 1 if mark else 1}: this is not valid YAML "
            f"({error.problem}). Check the indentation, brackets and quotes"
            + (
                ": a drawing needs quotes, or # starts a comment."
                if _BARE_ROW.search(text)
                else "."
            )
        ) from None
    except (yaml.YAMLError, RecursionError, ValueError, OverflowError):
        raise InputError(f"{source} is not YAML. Check that it is the right file.") from None
    reader = _YamlReader(source, text)
    return (reader.value(root, ()) if root else None), reader.lines


def _refuse_oversized(text: str, source: str) -> None:
    """Parsing takes about a second for every 30,000 values, so they are counted roughly first."""
    separators = sum(map(text.count, (",", "\n", "[", "{", "- ", "? ")))
    if len(text) > MAX_CONFIG_BYTES or separators > MAX_CONFIG_VALUES:
        raise InputError(
            f"{source} is far larger than any config: the limits are {MAX_CONFIG_VALUES:,} lines "
            f"or values and {MAX_CONFIG_BYTES // 2**20} MiB. Check that it is the right file; "
            "channels and layouts go into files of their own."
        )


class _Loader(yaml.SafeLoader):
    def check_printable(self, data: str) -> None:
        """A file's name on the command line may hold bytes that the system could not decode."""
        super().check_printable(readable(data))

    def fetch_flow_collection_start(self, kind: Any) -> None:
        """Refuses deep nesting, since the scanner's time grows with the square of the depth."""
        if self.flow_level > _MAX_DEPTH:
            raise RecursionError
        super().fetch_flow_collection_start(kind)


def _plain(text: str, source: str) -> str:
    """Replaces what word processors put in, and refuses tabs where they would be indentation."""
    lines = []
    for number, line in enumerate(text.translate(_LOOK_ALIKES).split("\n"), 1):
        content = line.lstrip(" \t")
        indent = line[: len(line) - len(content)]
        if "\t" in indent and content and not content.startswith("#"):
            raise InputError(f"{source}, line {number}: it is indented with a tab. Use spaces.")
        line = re.sub(r"([-:\[,]\s*)[“„]([^“”\"]*)[”“](?=\s*([\]},#]|$))", r'\1"\2"', line)
        line = re.sub(r"([-:\[,]\s*)‘([^‘’']*)’(?=\s*([\]},#]|$))", r"\1'\2'", line)
        # Comments in an unknown code page can decode to control characters and line separators.
        lines.append(re.sub(r"[\t\x7f-\x9f\u2028\u2029]", " ", line))
    return "\n".join(lines)


class _YamlReader:
    def __init__(self, source: str, text: str) -> None:
        self.source, self._text = source, text
        self.lines: dict[KeyPath, int] = {}

    def value(self, node: yaml.Node, path: KeyPath) -> Any:
        self.lines.setdefault(path, node.start_mark.line + 1)
        if len(self.lines) > MAX_CONFIG_VALUES or len(path) > _MAX_DEPTH:
            raise self._error(node, "it nests or repeats without end. Write the settings out.")
        if isinstance(node, yaml.ScalarNode):
            if not node.value and _DRAWING_KEYS.intersection(path):
                self._refuse_unquoted_drawing(node)
            return None if node.tag.endswith(":null") else node.value
        if isinstance(node, yaml.SequenceNode):
            items = [self.value(item, (*path, index)) for index, item in enumerate(node.value)]
            return self._with_split_numbers(node.value, items)
        return self._mapping(node, path)

    def _with_split_numbers(self, nodes: list[yaml.Node], items: list[Any]) -> list[Any]:
        """A comma without a space is in doubt beside commas with one, or before a leading zero."""
        gaps = [self._text[a.end_mark.index : b.start_mark.index] for a, b in pairwise(nodes)]
        for n, gap in enumerate(gaps):
            joined = self._text[nodes[n].start_mark.index : nodes[n + 1].end_mark.index]
            if gap == "," and (found := _NUMBER_WITH_COMMA.fullmatch(joined)):
                stands_apart = len(gaps) > 1 and gaps[max(n - 1, 0) : n + 2].count(",") == 1
                if stands_apart or re.match(r"0\d", found[1]):
                    items[n] = SplitNumber(items[n])
                    items[n].joined = joined
        return items

    def _refuse_unquoted_drawing(self, node: yaml.Node) -> None:
        if row := _COMMENTED_ROW.match(self._text, node.start_mark.index):
            raise self._error(
                node, f'a drawing needs quotes, or # starts a comment. Write "{row[1]}".'
            )

    def _mapping(self, node: yaml.Node, path: KeyPath) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self._error(key_node, "a key must be a plain word.")
            key = fold_key(key_node.value)
            if key == "<<":
                self.lines.setdefault((*path, key), key_node.start_mark.line + 1)
                shared = self.value(value_node, (*path, key))
                for mapping in shared if isinstance(shared, list) else [shared]:
                    if not isinstance(mapping, dict):
                        raise self._error(key_node, "only mappings can be merged with <<.")
                    merged = mapping | merged
                continue
            if key in own:
                first = self.lines[*path, key]
                raise self._error(key_node, f"{key!r} is already set on line {first}. Keep one.")
            if node.flow_style and own and key[:1].isdigit():  # type: ignore[attr-defined]
                raise self._error(
                    key_node,
                    f"inside braces the comma before {key!r} starts a new setting. "
                    "Write numbers with a decimal point and no other separator.",
                )
            self.lines[*path, key] = key_node.start_mark.line + 1
            own[key] = self.value(value_node, (*path, key))
        return merged | own

    def _error(self, node: yaml.Node, problem: str) -> InputError:
        return InputError(f"{self.source}, line {node.start_mark.line + 1}: {problem}")
