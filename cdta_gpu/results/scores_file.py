"""Every tiling's scores as Parquet."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from cdta_gpu.results.stored_files import FORMAT_VERSION, reading
from cdta_gpu.support.storage import atomic_write
from cdta_gpu.tiling.layout import Layout


def write_scores(
    path: Path,
    batches: Iterable[np.ndarray],
    figures: Iterable[str],
    layout_of: Callable[[np.ndarray], Layout],
) -> None:
    """Writes ratings batch by batch. Where they carry tilings, their layouts are written too."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    names = list(figures)

    def table(ratings: np.ndarray) -> pa.Table:
        columns = {"index": ratings["index"], "covers": ratings["margin_db"] >= 0}
        scenarios = ratings["mean_sum_rate"].shape[1]
        for name in names:
            values = ratings[name]
            columns[name] = values.min(axis=1) if name.endswith("dbm") else values.mean(axis=1)
            if scenarios > 1:
                columns |= {f"{name}_{n + 1}": values[:, n] for n in range(scenarios)}
        if scenarios > 1:
            columns["gain_percent"] = 100 * (ratings["objective"] - 1)
        if "tiling" in (ratings.dtype.names or ()):
            labels = np.array([layout_of(row).aggregation for row in ratings["tiling"]], np.int16)
            columns["aggregation"] = pa.FixedSizeListArray.from_arrays(
                labels.ravel(), labels.shape[1]
            )
        return pa.table(columns, metadata={"format_version": str(FORMAT_VERSION)})

    tables = map(table, batches)
    first = next(tables)
    with (
        atomic_write(path) as file,
        pq.ParquetWriter(
            file,
            first.schema,
            use_dictionary=False,
            column_encoding={"index": "DELTA_BINARY_PACKED"},
            write_page_checksum=True,
        ) as writer,
    ):
        writer.write_table(first)
        for later in tables:
            writer.write_table(later)


def read_scores(path: Path) -> dict[str, np.ndarray]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with reading(path) as content:
        table = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True).read()
    columns = {name: table[name].to_numpy() for name in table.column_names}
    if "aggregation" in columns:
        columns["aggregation"] = np.stack(columns["aggregation"])
    return columns
