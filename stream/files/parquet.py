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
        columns = [leaf for column in plan.collect() for leaf in _leaves(column)]
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise source.error(f"the Parquet file is damaged or cut short ({cause})") from None
    names = column_names(column.name for column in columns)
    return Table(pl.DataFrame(dict(zip(names, columns, strict=True))), lambda row: f"row {row + 1}")


def _leaves(column: pl.Series) -> list[pl.Series]:
    if column.dtype == pl.Struct:
        fields = (field.alias(f"{column.name}.{field.name}") for field in column.struct.unnest())
        return [leaf for field in fields for leaf in _leaves(field)]
    if column.dtype in (pl.Categorical, pl.Enum, pl.Time):
        return [column.cast(pl.String)]
    return [column]
