"""A sweep's folder: a run folder for each point, and the sweep's own files."""

import csv
import hashlib
import io
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from cdta_gpu.config.points import spelled
from cdta_gpu.results import folder as files
from cdta_gpu.results.sweep_records import RatedLayout, SweepPoint
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.storage import UNFINISHED_SUFFIX, write_text

SWEEP = "sweep.json"
TABLE = "sweep.csv"
POINTS = "points"
_SURVEYS = "surveys"

_NAME_LENGTH = 60


def point_name(settings: Mapping[str, Any]) -> str:
    """Made from these settings alone, so that a sweep with more values finds its points again."""
    ordered = sorted(settings.items())
    words = "_".join(f"{key.rsplit('.', 1)[-1]}={spelled(value)}" for key, value in ordered)
    words = re.sub(r"[^a-z0-9_.]+", "-", re.sub("[=]-", "-m", words.lower()))[:_NAME_LENGTH]
    return f"{words.strip('-.')}-{hashlib.sha256(json.dumps(ordered).encode()).hexdigest()[:8]}"


def holds_sweep(path: Path) -> bool:
    """Whether the folder holds a sweep, finished or not."""
    begun = (path / SWEEP).exists() or (path / POINTS).is_dir()
    return begun and not (path / files.MANIFEST).exists()


class SweepFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def check(self) -> None:
        """Refuses a folder whose files a sweep would replace, unless they are a sweep's."""
        if "points" not in self.summary() and not (self.path / _SURVEYS).is_dir():
            for name in (files.MANIFEST, files.SUMMARY, files.REPORT, files.FIGURES, SWEEP, TABLE):
                if (self.path / name).exists():
                    raise InputError(
                        f"{self.path} is not a sweep's folder, but holds {name}. Choose another "
                        "folder with --out."
                    )

    def summary(self) -> dict[str, Any]:
        """Empty if it is missing or damaged, as it can be made again. A later format is refused."""
        try:
            int(json.loads((self.path / SWEEP).read_bytes())["format_version"])
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            return {}
        return files.read_json(self.path / SWEEP)

    @contextmanager
    def lock(self) -> Iterator[None]:
        with files.RunFolder(self.path).lock():
            for name in (POINTS, _SURVEYS):
                (self.path / name).mkdir(exist_ok=True)
            for draft in (self.path / _SURVEYS).glob(f".*{UNFINISHED_SUFFIX}"):
                draft.unlink()
            yield

    def read_survey(self, name: str, digest: str) -> files.Arrays | None:
        """None if it is missing or damaged, or was made for anything but `digest`."""
        with suppress(InputError):
            arrays = files.read_arrays(self.path / _SURVEYS / f"{name}.npz")
            if str(arrays.pop("mark", "")) == digest:
                return arrays
        return None

    def write_survey(self, name: str, digest: str, arrays: files.Arrays) -> None:
        files.write_arrays(self.path / _SURVEYS / f"{name}.npz", {"mark": digest, **arrays})

    def finish(self, summary: Mapping[str, Any], points: Sequence[SweepPoint]) -> None:
        """Removes the page and the table of an earlier summary before it writes the new one."""
        stored = self.summary()
        if stored | json.loads(json.dumps(summary)) != stored:
            files.RunFolder(self.path).discard_report()
            (self.path / TABLE).unlink(missing_ok=True)
            files.write_json(self.path / SWEEP, summary)
        if not (self.path / TABLE).exists():
            write_text(self.path / TABLE, _as_csv(points))


def _as_csv(points: Sequence[SweepPoint]) -> str:
    keys = dict.fromkeys(key for point in points for key in point.settings)
    rows = [keys | point.settings | _figures(point) for point in points]
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(_cell, rows[0]))
    writer.writerows(map(_cell, row.values()) for row in rows)
    return text.getvalue()


def _figures(point: SweepPoint) -> dict[str, Any]:
    gain = point.gain_over_regular
    low, high = (gain and gain.interval_percent) or (None, None)
    names = ("status", "subarrays", "transceivers", "source", "drops")
    return {
        **{name: getattr(point, name) for name in names},
        **_rated(point.found, ""),
        "regular": point.regular and point.regular.name,
        **_rated(point.regular, "regular_"),
        "gain_over_regular_percent": gain and gain.percent,
        "gain_over_regular_low": low,
        "gain_over_regular_high": high,
        "fully_digital_mean_sum_rate": point.fully_digital_mean_sum_rate,
        "folder": point.folder,
    }


def _rated(rated: RatedLayout | None, prefix: str) -> dict[str, Any]:
    low, high = (rated and rated.interval) or (None, None)
    names = ("electrical_downtilt_deg", "covers", "shapes", "orientations", "side_lobe_db")
    figures = {"mean_sum_rate": rated and rated.mean_sum_rate, "rate_low": low, "rate_high": high}
    figures |= {name: rated and getattr(rated, name) for name in names}
    return {prefix + name: value for name, value in figures.items()}


def _cell(value: Any) -> Any:
    """A spreadsheet must not take text for a formula."""
    if isinstance(value, int | float | None):
        return value
    text = spelled(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
