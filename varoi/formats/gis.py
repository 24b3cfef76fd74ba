"""GeoJSON, GeoPackages and shapefiles, as tables with a column of geometry."""

import json
import zipfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd

from varoi.errors import InputError, choices, listed, optional_module
from varoi.formats.files import leading_bytes, open_unpacked
from varoi.formats.geometry import mark_geometry
from varoi.formats.header import Hints
from varoi.formats.origins import damaged
from varoi.formats.table import Table, place_in
from varoi.notes import note
from varoi.runtime.locks import filtering
from varoi.runtime.memory import require_memory

_SHAPEFILE = b"\0\0\x27\x0a"


def read_geojson(path: Path, hints: Hints) -> Table | None:
    """None for JSON of another kind."""
    require_memory(10.0 * path.stat().st_size, f"reading {path}", "save it as GeoParquet")
    try:
        with open_unpacked(path) as file:
            raw = file.read()
        if b'"Feature' not in raw:
            return None
        text = raw.decode(hints.encoding or "utf-8").lstrip("\ufeff").replace("\x1e", "")
        try:
            whole = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            whole = {"features": [json.loads(line) for line in text.split("\n") if line.strip()]}
        features = whole.get("features", [whole])
        frame = pd.json_normalize([feature.get("properties") or {} for feature in features])
        shapes = [feature["geometry"] for feature in features]
        crs = whole["crs"]["properties"]["name"] if whole.get("crs") else "OGC:CRS84"
    except (UnicodeError, ValueError, OSError, EOFError) as error:
        raise damaged([path], error) from None
    except (LookupError, TypeError, AttributeError):
        return None
    return _table(path, frame.assign(geometry=shapes), crs, hints)


def has_layers(path: Path) -> bool:
    start = leading_bytes(path, 72)
    is_package = start.startswith(b"SQLite") and start[68:70] == b"GP"
    return is_package or start.startswith(_SHAPEFILE) or bool(_zipped(path))


def _zipped(path: Path) -> list[str]:
    with suppress(zipfile.BadZipFile):
        if leading_bytes(path).startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
            return [name for name in names if name.lower().endswith((".shp", ".gpkg"))]
    return []


def read_layer(path: Path, hints: Hints) -> Table:
    pyogrio = optional_module("pyogrio", "gis", f"reading {path}")
    start, whole = leading_bytes(path, 28), path.absolute()
    # GDAL reads the lost points of a cut-off shapefile as empty.
    if start.startswith(_SHAPEFILE) and 2 * int.from_bytes(start[24:]) > path.stat().st_size:
        raise InputError(f"{path} is truncated: it ends before its points do; fetch it again")
    sources = [f"/vsizip/{{{whole}}}/{name}" for name in _zipped(path)] or [str(whole)]
    try:
        with filtering(ignore=Warning):  # GDAL's remarks on conformance
            layers = {
                name: (source, kind)
                for source in sources
                for name, kind in pyogrio.list_layers(source)
            }
            layer = _chosen(path, {name: kind for name, (_, kind) in layers.items()}, hints)
            about, _, shapes, columns = pyogrio.raw.read(
                layers[layer][0], layer=layer, encoding=hints.encoding, datetime_as_string=True
            )
    except (RuntimeError, UnicodeError, LookupError) as error:
        raise InputError(
            f"cannot read {path} as a GeoPackage or shapefile ({error}): it is damaged, or a "
            "shapefile's .shx and .dbf are not beside it"
        ) from None
    if not len(columns):
        raise InputError(f"{path} holds no values; a shapefile keeps them in a .dbf beside it")
    note("table", f"the layer {layer!r}")
    frame = pd.DataFrame(dict(zip(about["fields"], columns, strict=True)))
    if shapes is None:
        return Table(frame, decimal=hints.decimal)
    return _table(path, frame.assign(geometry=shapes), about["crs"], hints)


def _chosen(path: Path, kinds: dict[str, str | None], hints: Hints) -> str:
    if hints.sheet is not None:
        if hints.sheet not in kinds:
            raise InputError(f"{path} has no layer {hints.sheet!r}; {choices(hints.sheet, kinds)}")
        return hints.sheet
    # A table with no geometry, such as QGIS's styles, is no rival to one with it.
    found = [name for name, kind in kinds.items() if bool(kind) == hints.placed] or list(kinds)
    if len(found) != 1:
        raise InputError(f"{path} has the layers {listed(found)}; choose one with sheet=")
    return found[0]


def _table(path: Path, frame: pd.DataFrame, crs: str | None, hints: Hints) -> Table:
    where = partial(place_in, path, "feature", range(1, len(frame) + 1))
    return mark_geometry(Table(frame, {}, where, hints.decimal), "geometry", crs)
