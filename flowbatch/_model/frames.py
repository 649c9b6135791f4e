"""Results as tables of pandas, Arrow and polars."""

from __future__ import annotations

import datetime as dt
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flowbatch._support.options import require

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    import pyarrow as pa

Columns = dict[str, NDArray[Any]]


class Tabular:
    """A result with rows. Its clock times are in UTC, and are given back in `_zone`."""

    __slots__ = ()

    def _columns(self) -> Columns:
        raise NotImplementedError

    @property
    def _zone(self) -> dt.tzinfo | None:
        return None

    def to_arrow(self) -> pa.Table:
        """The rows of `to_pandas`, with its index as a column. Times keep their zone."""
        arrow, arrays = require("pyarrow", "arrow"), {}
        for name, values in self._columns().items():
            array = arrays[name] = arrow.array(plain_column(values))
            if self._zone is not None and arrow.types.is_timestamp(array.type):
                arrays[name] = array.cast(arrow.timestamp(array.type.unit, self._zone))
        return arrow.table(arrays)

    def to_polars(self) -> pl.DataFrame:
        """The rows of `to_arrow`. polars has no fixed offsets, so times with one are in UTC."""
        polars, series = require("polars", "polars"), []
        for name, values in self._columns().items():
            own = polars.Series(name, plain_column(values))
            if self._zone is not None and own.dtype == polars.Datetime:
                own = own.dt.convert_time_zone(getattr(self._zone, "key", None) or "UTC")
            series.append(own)
        frame: pl.DataFrame = polars.DataFrame(series)
        return frame


def plain_column(values: NDArray[Any]) -> NDArray[Any] | list[Any]:
    """Convert a column for Arrow and polars: to a fine unit of time, or to labels of one type."""
    if values.dtype.kind in "mM":
        return values.astype(np.promote_types(values.dtype, f"{values.dtype.kind}8[us]"))
    if values.dtype != object:
        return values
    kinds = {type(value) for value in values if value is not None}
    is_plain = all(issubclass(kind, (str, int, float, dt.date, dt.timedelta)) for kind in kinds)
    return [*values] if is_plain and len(kinds) <= 1 else [*map(str, values)]


def pandas_frame(columns: Columns, index: Any, zone: dt.tzinfo | None) -> pd.DataFrame:
    pandas = require("pandas", "pandas")
    frame: pd.DataFrame = pandas.DataFrame(columns, index=index)
    if zone is not None:
        for name in columns.keys() & {"start", "end"}:
            frame[name] = pandas.to_datetime(frame[name], utc=True).dt.tz_convert(zone)
    return frame
