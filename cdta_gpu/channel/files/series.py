"""One file, or one numbered variable, for each user or for each drop."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet, GivenChannels, NetworkChannels, select
from cdta_gpu.channel.files import checks
from cdta_gpu.channel.files.settings import SUFFIXES
from cdta_gpu.support.errors import InputError


def files_of(path: Path) -> list[Path] | None:
    """The files of a folder or a pattern, with 2 before 10. None if the path is neither."""
    try:
        if path.is_dir():
            found = [file for file in path.iterdir() if file.suffix.lower() in SUFFIXES]
        elif path.exists():
            return None
        else:
            root = next(folder for folder in path.parents if folder.exists())
            if not re.search(r"[*?\[]", pattern := str(path.relative_to(root))):
                return None
            found = list(root.glob(pattern))
        found = [file for file in found if file.is_file() and not file.name.startswith(".")]
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"It cannot be read: {cause}. Check the path.") from None
    if not found:
        raise InputError(
            f"No {', '.join(SUFFIXES[:-1])} or {SUFFIXES[-1]} file is there. Name the file that "
            "holds the channels, their folder, or a pattern such as 'samples/*.npy'."
        )
    return sorted(found, key=lambda file: (natural_order(str(file)), file))


def natural_order(name: str) -> list[str | int]:
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"([0-9]+)", name))]


def read_series(
    readers: Sequence[tuple[str, Callable[[], GivenChannels]]],
    kind: str,
    merges: Callable[[GivenChannels], bool],
) -> GivenChannels:
    """Parts of one user each are joined as users, and others as drops.

    Args:
        readers: each part's name, and what reads it.
        kind: what the parts are, "file" or "variable".
        merges: whether such parts with unequal numbers of users are joined as users too.
    """
    parts: list[GivenChannels] = []
    first = readers[0][0]
    for name, read in readers:
        try:
            part = read()
            parts.append(checks.with_checked_users(part))
            _check_alike(parts[0], part, first)
        except InputError as error:
            advice = (
                " To leave a file out, name the others by a pattern, such as "
                "'samples/channel_*.npy'."
            )
            raise InputError(f"In {name}: {error}{advice * (kind == 'file')}") from None
        if len(parts) == 1:
            checks.check_bytes((len(readers), *part.channels.shape), part.channels.itemsize, "They")
    entries, users = ({part.channels.shape[axis] for part in parts} for axis in (0, 1))
    as_users = len(entries) == 1 and (users == {1} or (len(users) > 1 and merges(parts[0])))
    how = f"{kind.title()}s: {len(parts):,}, joined as {'users' if as_users else 'drops'}"
    found = _joined(parts, axis=1) if as_users else _as_drops(parts)
    return replace(found, origin=(f"{how}, from {first} on", *found.origin))


def _as_drops(parts: list[GivenChannels]) -> GivenChannels:
    """A network's smaller drops are filled up. One sector's larger drops are cut down, because
    the search would take an empty place for a user without coverage."""
    counts = [x.channels.shape[1] for x in parts for _ in range(len(x.channels) // x.subcarriers)]
    fewest, most = min(counts), max(counts)
    if fewest == most:
        return _joined(parts, axis=0)
    sizes = f"The drops have {fewest:,} to {most:,} users."
    if isinstance(parts[0], NetworkChannels):
        shape = (len(counts) * parts[0].subcarriers, most, *parts[0].channels.shape[2:])
        checks.check_bytes(shape, parts[0].channels.itemsize, "The channels")
        found = _joined([_filled_up(part, most) for part in parts], axis=0)
        assert isinstance(found, NetworkChannels)
        return replace(found, padding=most * len(counts) - sum(counts), notes=(*found.notes, sizes))
    rng, cut = np.random.default_rng(0), []
    for part in parts:
        assert isinstance(part, ChannelSet)
        users = np.sort(rng.permutation(part.channels.shape[1])[:fewest])
        cut.append(select(part, (slice(None), users)))
    found = _joined(cut, axis=0)
    note = (
        f"{sizes} The search needs equal drops, so it takes {fewest:,} of each at random. To draw "
        "drops from all users instead, set channel.pool."
    )
    return replace(found, notes=(*found.notes, note))


def _filled_up(part: GivenChannels, users: int) -> GivenChannels:
    def padded(array: Any, **how: Any) -> Any:
        if array is None:
            return None
        widths = [(0, users - size if axis == 1 else 0) for axis, size in enumerate(array.shape)]
        return np.pad(array, widths, **how)

    return replace(
        part,
        channels=padded(part.channels),
        positions=padded(part.positions, mode="edge"),
        interference_dbm=padded(part.interference_dbm, constant_values=-np.inf),
    )


def _joined(parts: Sequence[GivenChannels], axis: int) -> GivenChannels:
    def joined(arrays: list[np.ndarray | None]) -> np.ndarray | None:
        present = [array for array in arrays if array is not None]
        return np.concatenate(present, axis) if len(present) == len(arrays) else None

    return replace(
        parts[0],
        channels=np.concatenate([part.channels for part in parts], axis),
        positions=joined([part.positions for part in parts]),
        interference_dbm=joined([part.interference_dbm for part in parts]),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
    )


def _check_alike(first: GivenChannels, other: GivenChannels, name: str) -> None:
    def facts(part: GivenChannels) -> dict[str, object]:
        return {
            "its ports, antennas or sectors": part.channels.shape[2:],
            "its number of subcarriers": part.subcarriers,
            "its tilt": part.electrical_downtilt_deg,
            "whether it has interference": part.interference_dbm is not None,
        }

    for (what, wanted), found in zip(facts(first).items(), facts(other).values(), strict=True):
        if found != wanted:
            raise InputError(f"It differs from {name} in {what}: {found} against {wanted}.")
