"""Masked cells are left out of the analysis, and keep the background's value."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import analyze, model, reports

import varoi

AXES = {"lat": np.arange(40.0, 45), "lon": np.arange(6.0)}
SEA = xr.DataArray(np.ones((5, 1)) * (AXES["lon"] < 3), AXES)
COAST = reports(42.0, 2.25, 7.0)  # between the last wet node and the first dry one


def ocean(attributes=None, **masks):
    return xr.Dataset({"t": (2 + 3 * SEA).assign_attrs(attributes or {}), **masks})


def check(result):
    """The report sees the sea alone, and the land is as it was."""
    assert result.observations["background"][0] == pytest.approx(5)
    assert result.analysis["t"].sel(lat=42, lon=2).values == pytest.approx(6)
    assert (result.analysis["t"].sel(lon=slice(3, None)) == 2).all()
    assert (result.increment["t"].sel(lon=slice(3, None)) == 0).all()


FINER = SEA.reindex(lon=np.arange(-1, 7, 0.25), method="nearest").rename(lon="longitude")


@pytest.mark.parametrize(
    "mask",
    [
        "mine",
        SEA.values,
        SEA.values > 0,
        SEA.where(SEA > 0),
        SEA.lon < 3,
        SEA.isel(lon=slice(None, None, -1)).T > 0,
        xr.DataArray(SEA.values),
        FINER,
    ],
)
def test_a_mask_in_any_form(mask):
    check(analyze(ocean(mine=SEA) if isinstance(mask, str) else ocean(), COAST, mask=mask))


def test_a_mask_from_a_file_serves_every_time(tmp_path):
    FINER.to_netcdf(tmp_path / "mask.nc")
    check(analyze(ocean().expand_dims(member=2), COAST, mask=tmp_path / "mask.nc"))


def test_a_mask_that_does_not_fit_is_refused():
    with pytest.raises(varoi.InputError, match="does not fit"):
        analyze(ocean(), COAST, mask=np.ones((2, 2)))


@pytest.mark.parametrize(
    "masks",
    [
        {"mask_rho": SEA},
        {"umask": 0 * SEA, "tmask": xr.concat([SEA, 0 * SEA], "nav_lev")},
        {"wet": SEA},
        {"hFacC": 0.3 * SEA},
        {"maskC": SEA > 0},
        {"KMT": 40 * SEA},
        {"m": SEA.assign_attrs(standard_name="sea_binary_mask")},
        {"m": (1 - SEA).assign_attrs(standard_name="land_binary_mask")},
    ],
)
def test_an_oceans_own_mask_applies_to_the_sea_alone(masks):
    table, sea = COAST.rename(columns={"value": "t"}), {"standard_name": "sea_water_salinity"}
    result = analyze(ocean(sea, **masks), table)
    check(result)
    assert list(masks)[-1] in str(result.reading)
    check(analyze(ocean(sea), table, grid=xr.Dataset(masks)))
    air = analyze(ocean({"standard_name": "air_temperature"}, **masks), table)
    for unmasked in (air, analyze(ocean(sea, **masks), table, mask=False)):
        assert unmasked.observations["background"][0] == pytest.approx(4.25)


@pytest.mark.parametrize("given", [True, False])
def test_a_mask_with_levels(given):
    depth = xr.DataArray([5.0, 50], dims="z_t", attrs={"units": "m", "positive": "down"})
    column = ocean().expand_dims(z_t=2).assign_coords(z_t=depth)
    wet = xr.concat([1 + 0 * SEA, SEA], "z_t")
    column = column if given else column.assign(KMT=wet.sum("z_t"))
    table = pd.DataFrame({"lat": 42.0, "lon": 2.25, "depth": [5, 50], "t": 7.0})
    result = analyze(column, table, mask=wet if given else None)
    assert result.observations["background"].tolist() == pytest.approx([4.25, 5])


def test_crocos_land_is_left_alone(data):
    with xr.open_dataset(data / "layouts/croco_his.nc") as file:
        surface = file.isel(time=1, drop=True).load()
    sea, zeta = surface.mask_rho.values, surface.zeta.values
    j, i = np.argwhere((sea[:, :-1] == 1) & (sea[:, 1:] == 0))[5]
    lat, lon = (c.values[j, i : i + 2] @ [0.7, 0.3] for c in (surface.lat_rho, surface.lon_rho))
    table = pd.DataFrame({"lat": [lat], "lon": lon, "zeta": float(zeta[j, i]) + 0.2})
    result = analyze(surface, table, model(100))
    assert result.increment.zeta[j, i] == pytest.approx(0.1, abs=1e-4)
    assert (result.analysis.zeta.values == zeta)[sea == 0].all()
    again = analyze(result.analysis, table, model(100))
    assert again.observations.innovation[0] == pytest.approx(0.1, abs=1e-4)
