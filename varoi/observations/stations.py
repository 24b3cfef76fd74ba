"""`stations=`: positions from a second table, joined to values that are long or by station."""

import unicodedata
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from varoi.arrays import Indices
from varoi.errors import InputError, listed, warn
from varoi.formats.spelling import matches, split_unit
from varoi.formats.table import Table
from varoi.notes import note
from varoi.observations.names import TEXT_ROLES, looks_like, role_named
from varoi.options import Options

OF_STATIONS = "varoi_of_stations"  # the attribute of a column that came from the second table


def with_stations(values: Table, stations: Table, options: Options) -> Table:
    keys = _keys(stations, options, values)
    if not keys:
        raise InputError(
            f"no column of the stations ({listed(stations.frame.columns)}) names them; say which "
            "with columns={'station': ...}"
        )
    pairs = [(own, key) for own in _keys(values, options, stations) for key in keys]
    counts = [
        (_rows_of(values.text(own).categories, stations, key) >= 0).sum() for own, key in pairs
    ]
    if any(counts) or (pairs and values.frame.empty):
        own, key = pairs[int(np.argmax(counts))]
    else:
        headers = pd.Index([split_unit(header)[0] for header in values.frame.columns])
        key = max(keys, key=lambda key: (_rows_of(headers, stations, key) >= 0).sum())
        values, own = _melted(values, _rows_of(headers, stations, key) >= 0), "station"
    _refuse_twins(stations, key)
    names = values.text(own)
    found = _rows_of(names.categories, stations, key)
    if len(unknown := names.categories[found < 0]):
        warn(f"the stations' table lacks {listed(unknown, 5)}, whose reports so have no position")
    note("stations", f"{(found >= 0).sum():,} joined by {own} = {key}")
    added = [h for h in stations.frame.columns if h != key and h not in values.frame.columns]
    rows, facts = np.append(found, -1)[names.codes], stations.frame[added].reset_index(drop=True)
    if stations.decimal != values.decimal:
        for header in (
            h for h in added if facts[h].dtype.kind == "O" and role_named(h) not in TEXT_ROLES
        ):
            with suppress(InputError):  # words; or reading them will say what is wrong
                facts[header] = stations.numbers(header)
    extra = facts.reindex(rows)
    frames = [frame.reset_index(drop=True) for frame in (values.frame, extra)]
    return replace(
        values,
        frame=pd.concat(frames, axis=1),
        units=stations.units | values.units,
        where=partial(_with_station, values, stations, rows),
        roles={r: h for r, h in stations.roles.items() if h in added and r != "time"}
        | values.roles
        | {"station": own},
        attrs={h: {**stations.attrs.get(h, {}), OF_STATIONS: "yes"} for h in added} | values.attrs,
    )


def _with_station(values: Table, stations: Table, rows: Indices, row: int) -> str:
    """A cell at fault may lie in either table."""
    own = f" (station: {stations.where(int(rows[row]))})" if rows[row] >= 0 else ""
    return values.where(row) + own


def _keys(table: Table, options: Options, other: Table) -> list[Hashable]:
    """The columns that could name stations."""
    headers = list(table.frame.columns)
    if mapped := matches(options["columns"].get("station"), headers):
        return mapped
    return [
        header
        for header in headers
        if "station"
        in (role := role_named(header), *(r for r, h in table.roles.items() if h == header))
        or (role is None and not looks_like(header) and matches(header, other.frame.columns))
    ]


def _rows_of(names: pd.Index, stations: Table, key: Hashable) -> Indices:
    """Each name's row, or −1. A spreadsheet or pandas may have dropped leading zeros."""
    known, rows = pd.Series(stations.text(key)).astype(object), np.full(len(names), -1)
    for spell in (str, lambda name: unicodedata.normalize("NFC", name).lstrip("0").casefold()):
        spelt = known.dropna().drop_duplicates().map(spell).drop_duplicates(keep=False)
        found = np.append(spelt.index, -1)[pd.Index(spelt).get_indexer(list(map(spell, names)))]
        rows = np.where(rows < 0, found, rows)
    return rows


def _refuse_twins(stations: Table, key: Hashable) -> None:
    places = [h for h in stations.frame.columns if role_named(h) in ("lat", "lon", "x", "y")]
    distinct = stations.frame[places].assign(varoi_key=stations.text(key)).reset_index(drop=True)
    names = distinct.drop_duplicates()["varoi_key"].dropna()
    if len(twins := names[names.duplicated()]):
        raise InputError(
            f"{stations.where(twins.index[0])} gives station {twins.iloc[0]} a second position; "
            "keep one row for each station"
        )


def _melted(wide: Table, known: np.ndarray) -> Table:
    """A column for each station, as a row for each value."""
    frame = wide.frame
    if not known.any():
        raise InputError(
            f"neither a column nor the headers of the observations ({listed(frame.columns, 6)}) "
            "name any of the stations; check their spelling, or give columns={'station': ...}"
        )
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
    unclaimed = [not (role_named(header) or looks_like(header)) for header in frame.columns]
    of_station = known | (np.array(numeric) & unclaimed)
    headers = frame.columns[of_station]
    if len(units := {wide.unit(header) for header in headers}) > 1:
        raise InputError(
            f"the stations' columns differ in their units ({listed(units)}); split them"
        )
    long = frame.loc[:, ~of_station].iloc[np.repeat(np.arange(len(frame)), len(headers))]
    long = long.reset_index(drop=True).assign(
        station=np.tile([split_unit(header)[0] for header in headers], len(frame)),
        value=frame.loc[:, of_station].to_numpy().ravel(),
    )
    stated = {"value": unit} if (unit := units.pop()) else {}
    return replace(wide, frame=long, units=wide.units | stated, where=partial(_cell, wide, headers))


def _cell(wide: Table, headers: pd.Index, row: int) -> str:
    return f"{wide.where(row // len(headers))}, station {headers[row % len(headers)]}"
