"""Parquet, as a table."""

import io

import polars as pl

from queuewatch.stream.files.source import Source
from queuewatch.stream.files.table import Table, column_names


def is_parquet(data: bytes) -> bool:
    """Whether `data` starts as Parquet does, with its mark and then something other than text."""
    return data.startswith(b"PAR1") and (
        data.endswith(b"PAR1") or data[4:5] < b"\t" or data[4:5] == b"\x15"
    )


def read_parquet(data: bytes, source: Source) -> Table:
    """The table in `data`, with the fields of structs as columns."""
    try:
        plan = pl.scan_parquet(io.BytesIO(data))
        source.require_size(plan.select(pl.len()).collect().item(), len(plan.collect_schema()))
        frame = plan.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise source.error(f"the Parquet file is damaged or cut short ({cause})") from None
    leaves = [leaf for column in frame for leaf in _leaves(column.name, column.alias(""))]
    names = column_names(name for name, _ in leaves)
    columns = {name: column for name, (_, column) in zip(names, leaves, strict=True)}
    return Table(columns, lambda row: f"row {row + 1}")


def _leaves(name: str, column: pl.Series) -> list[tuple[str, pl.Series]]:
    """The plain columns in `column`. A list or a blob is there, but holds nothing to read."""
    if column.dtype == pl.Struct:
        fields = column.struct.unnest()
        return [leaf for f in fields for leaf in _leaves(f"{name}.{f.name}", f.alias(""))]
    if column.dtype in (pl.Categorical, pl.Enum, pl.Time):
        return [(name, column.cast(pl.String))]
    if column.dtype == pl.Duration:
        return [(name, column.dt.total_microseconds() / 1e6)]
    if column.dtype.is_numeric() or column.dtype in (pl.String, pl.Boolean, pl.Date, pl.Datetime):
        return [(name, column)]
    return [(name, pl.repeat(f"a {column.dtype.base_type()}", len(column), eager=True))]
