"""A sweep's folder: a run folder for each point, and the sweep's own files."""

import csv
import hashlib
import io
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cdta_gpu.config.points import spelled
from cdta_gpu.results import folder as files
from cdta_gpu.results.folder import SURVEYS, SWEEP
from cdta_gpu.results.stored_files import POINTS, DamagedFileError, WorkStore, reading
from cdta_gpu.results.sweep_records import RatedLayout, SweepPoint
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.storage import UNFINISHED_SUFFIX, write_text
from cdta_gpu.support.text import readable

TABLE = "sweep.csv"

_NAME_LENGTH = 60
_SIMULATED = ("electrical_downtilt_deg", "sector_rate", "geometric_mean_user_rate", "p5_user_rate")


def point_name(settings: Mapping[str, Any]) -> str:
    """Made from these settings alone, so that a sweep with more values finds its points again."""
    ordered = sorted(settings.items())
    words = "_".join(f"{key.rsplit('.', 1)[-1]}={spelled(value)}" for key, value in ordered)
    words = re.sub(r"[^a-z0-9_.]+", "-", re.sub("[=]-", "-m", words.lower()))[:_NAME_LENGTH]
    return f"{words.strip('-.')}-{hashlib.sha256(json.dumps(ordered).encode()).hexdigest()[:8]}"


class SweepFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def check(self) -> None:
        """Refuses a folder whose files a sweep would replace, unless they are a sweep's."""
        if "points" not in self.summary() and not (self.path / SURVEYS).is_dir():
            for name in (
                files.MANIFEST,
                files.SUMMARY,
                files.REPORT,
                files.FIGURES,
                files.SIMULATION,
                SWEEP,
                TABLE,
            ):
                if (self.path / name).exists():
                    raise InputError(
                        f"{self.path} is not a sweep's folder, but holds {name}. Choose another "
                        "folder with --out."
                    )

    def summary(self) -> dict[str, Any]:
        """Empty if it is missing or damaged, as it can be made again."""
        try:
            return files.read_json(self.path / SWEEP)
        except DamagedFileError:
            return {}

    @contextmanager
    def lock(self) -> Iterator[None]:
        with files.RunFolder(self.path).lock():
            self.check()
            for name in (POINTS, SURVEYS):
                (self.path / name).mkdir(exist_ok=True)
            for draft in (self.path / SURVEYS).glob(f".*{UNFINISHED_SUFFIX}"):
                draft.unlink()
            yield

    def point_path(self, settings: Mapping[str, Any]) -> Path:
        return self.path / POINTS / point_name(settings)

    def survey_path(self, settings: Mapping[str, Any]) -> Path:
        return self.path / SURVEYS / f"{point_name(settings)}.npz"

    def finish(
        self, summary: Mapping[str, Any], points: Sequence[SweepPoint], note: Callable[[str], None]
    ) -> None:
        """Removes the page and the table of an earlier summary before it writes the new one."""
        stored, store, table = self.summary(), WorkStore(self.path, note), self.path / TABLE
        if not stored:
            store.set_aside(self.path / SWEEP, "was damaged")
        if stored | json.loads(json.dumps(summary)) != stored:
            files.RunFolder(self.path).discard_report()
            table.unlink(missing_ok=True)
            files.write_json(self.path / SWEEP, summary)
        files.RunFolder(self.path).discard_incomplete_report()
        text = readable(_as_csv(points))
        if table.exists():
            with reading(table) as content:
                if content == text.encode():
                    return
            store.set_aside(table, "was cut short or edited")
        write_text(table, text)


def _as_csv(points: Sequence[SweepPoint]) -> str:
    keys = dict.fromkeys(key for point in points for key in point.settings)
    rows = [keys | point.settings | _figures(point) for point in points]
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(_cell, rows[0]))
    writer.writerows(map(_cell, row.values()) for row in rows)
    return text.getvalue()


def _figures(point: SweepPoint) -> dict[str, Any]:
    gain, entry = point.gain_over_regular, point.recommended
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
        "recommended": entry and entry.name,
        **{f"recommended_{name}": entry and getattr(entry, name) for name in _SIMULATED},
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
