"""Positions from a column of points: shapely's, WKT, WKB or GeoJSON's."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import replace
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from varoi.arrays import Floats
from varoi.errors import InputError, listed, optional_module
from varoi.formats.spelling import plain
from varoi.formats.table import Table
from varoi.notes import note

if TYPE_CHECKING:
    from pyproj import CRS

GEOMETRY_NAMES = ("geometry", "geom", "thegeom", "wkt", "wkb", "wktgeom", "wkbgeometry", "geomwkt")
_WKT = re.compile(r"(?i)\s*(srid=\d+;)?(multi)?(point|linestring|polygon) ?[zm]* ?(\(|empty)")
_HEX_WKB = re.compile(r"(?i)(01[\da-f]{4}00[\da-f]0|00[\da-f]000[\da-f]{4})[\da-f]{32,}")


def mark_geometry(table: Table, header: Hashable, crs: object) -> Table:
    """Say which column the source calls its geometry, and in which system."""
    return replace(table, attrs={**table.attrs, header: {"geometry": True, "crs": crs}})


def with_points(table: Table, crs_given: object) -> Table:
    """The table with its geometry, if it has any, turned into columns of numbers."""
    if (header := _geometry_column(table)) is None:
        return table
    x, y, z, srid = _coordinates(table, header)
    crs = table.attrs.get(header, {}).get("crs") or srid
    columns, units = _positions(x, y, None if crs is None else _parsed(crs), crs_given)
    roles: dict[str, Hashable] = {name: name for name in columns}
    if np.isfinite(z).any():  # a height or a depth: the user can say which with columns=
        columns["point_z"] = z
    if namesakes := [name for name in table.frame if plain(name) in columns]:
        note("table", f"the points of {header!r} replace the columns {listed(namesakes)}")
    frame = pd.DataFrame(table.frame).drop(columns=[header, *namesakes]).assign(**columns)
    return replace(table, frame=frame, units=table.units | units, roles=table.roles | roles)


def _geometry_column(table: Table) -> Hashable | None:
    marked = [header for header, attrs in table.attrs.items() if attrs.get("geometry") is True]
    found = marked or [name for name, column in table.frame.items() if _holds_shapes(column)]
    if len(found) > 1:
        found = [name for name in found if plain(name) in GEOMETRY_NAMES] or found
    if len(found) > 1:
        raise InputError(f"the columns {listed(found)} all hold geometry; drop all but one")
    return found[0] if found else None


def _holds_shapes(column: pd.Series) -> bool:
    if column.dtype.kind != "O":
        return False
    cell = next((cell for cell in column.iloc[:1000].dropna() if str(cell).strip()), None)
    if isinstance(cell, bytes):
        return bool(_HEX_WKB.fullmatch(cell.hex()))
    if isinstance(cell, str):
        return bool(_WKT.match(cell) or _HEX_WKB.fullmatch(cell))
    return hasattr(cell, "geom_type") or (isinstance(cell, Mapping) and "coordinates" in cell)


def _coordinates(table: Table, header: Hashable) -> tuple[Floats, Floats, Floats, int | None]:
    """x, y and z, with NaN for an empty point; and the EPSG code that the points carry."""
    shapely = optional_module("shapely", "gis", f"reading the geometry in {header!r}")
    cells = table.frame[header].to_numpy(object, na_value=None)
    shapes = np.full(len(cells), None, object)
    try:
        shapes[:] = shapely.from_wkb(cells)  # as files hold them, and much the quickest
    except (TypeError, shapely.errors.ShapelyError):
        for row, cell in enumerate(cells):
            try:
                shapes[row] = _shape(shapely, cell)
            except (TypeError, ValueError, LookupError, shapely.errors.ShapelyError):
                raise InputError(
                    f"{table.where(row)}, column {header!r}: {cell!r:.60} is not a geometry; "
                    "mend it or leave it blank"
                ) from None
    codes = set(np.unique(shapely.get_srid(shapes)).tolist()) - {0, -1}
    if len(codes) > 1:
        raise InputError(f"{header!r} mixes the systems {listed(codes)}; transform them to one")
    shapes[shapely.is_empty(shapes)] = None
    single = shapely.get_num_geometries(shapes) == 1  # GIS programs often save a point as many
    shapes[single] = shapely.get_geometry(shapes[single], 0)
    if (other := shapely.get_type_id(shapes) > 0).any():
        row = int(other.argmax())
        raise InputError(
            f"{table.where(row)} is a {shapes[row].geom_type}, and a report needs a point. With "
            "geopandas, pass frame.set_geometry(frame.representative_point()), or "
            "frame.explode() for several points to a row"
        )
    return (
        shapely.get_x(shapes),
        shapely.get_y(shapes),
        shapely.get_z(shapes),
        min(codes, default=None),
    )


def _shape(shapely: ModuleType, cell: object) -> object:
    if cell is None or isinstance(cell, shapely.Geometry):
        return cell
    if isinstance(cell, Mapping):
        if "x" in cell:  # GeoArrow
            return shapely.Point([cell[axis] for axis in "xyz" if axis in cell])
        if cell["type"] == "Point" and None in (cell["coordinates"] or [None])[:2]:
            return None
        if cell["type"] == "Point":
            return shapely.Point([part for part in cell["coordinates"][:3] if part is not None])
        return shapely.geometry.shape(cell)
    if isinstance(cell, np.ndarray):  # GeoArrow, interleaved
        return shapely.Point(cell)
    if not isinstance(cell, str) or _HEX_WKB.fullmatch(cell):
        return shapely.from_wkb(cell)
    code, _, text = cell.strip().rpartition(";")
    return shapely.set_srid(shapely.from_wkt(text or None), int(code[len("SRID=") :] or 0))


def _parsed(crs: object) -> "CRS":
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_user_input(crs)
    except CRSError:
        raise InputError(
            f"the coordinate system {crs!r:.80} is unknown; give an EPSG code, WKT or PROJ text"
        ) from None


def _positions(
    x: Floats, y: Floats, crs: "CRS | None", given: object
) -> tuple[dict[str, Floats], dict[Hashable, str]]:
    from pyproj import Transformer

    in_range = not ((np.abs(x) > 360).any() or (np.abs(y) > 90).any())
    if crs is not None and crs.is_geographic and not in_range:
        if given is None:  # GeoJSON is in degrees by default, whatever was put in it
            raise InputError(
                f"the points are said to be in degrees ({crs.name}), but x reaches "
                f"{np.nanmax(np.abs(x)):g} and y {np.nanmax(np.abs(y)):g}; x must be the "
                "longitude, or give their true system with crs="
            )
        crs = None
    if crs is None or not (crs.is_geographic or crs.is_projected):
        if given is None and in_range:
            note("table", "the points state no coordinate system: taken as longitude and latitude")
            return {"lat": y, "lon": x}, {}
        note("table", "the points state no coordinate system: taken as x and y")
        return {"x": x, "y": y}, {}
    note("table", f"the points are in {crs.name}")
    # pyproj takes an array of one element for a scalar, so lend it a second.
    to_degrees = Transformer.from_crs(crs, 4326, always_xy=True)
    lon, lat = (axis[:-1] for axis in to_degrees.transform(np.append(x, 0), np.append(y, 0)))
    placed = np.isfinite(lon) & np.isfinite(lat)
    columns = {"lat": np.where(placed, lat, np.nan), "lon": np.where(placed, lon, np.nan)}
    # Beside another crs=, x and y would be taken to be in that one.
    if not crs.is_projected or (given is not None and _parsed(given) != crs):
        return columns, {}
    unit = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "survey_foot"}.get(
        name := crs.axis_info[0].unit_name, name
    )
    return columns | {"x": x, "y": y}, {"x": unit, "y": unit}
