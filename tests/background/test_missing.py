"""Fills and valid ranges."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import varoi
from varoi.background.missing import masked_values
from varoi.formats.netcdf import open_netcdf


def written(path, raw, **attributes):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("n", len(raw))
        fill = attributes.pop("_FillValue", False if raw.itemsize == 1 else None)
        variable = file.createVariable("t", raw.dtype, "n", fill_value=fill)
        variable.set_auto_maskandscale(False)
        variable.setncatts(attributes)
        variable[:] = raw
    return path


def read(path):
    with open_netcdf(path) as dataset:
        return masked_values(dataset["t"])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(data=st.data(), kind=st.sampled_from(["i1", "u1", "i2", "u2", "i4", "f4"]))
def test_masking_agrees_with_netcdf4(data, kind, tmp_path_factory):
    unsigned = kind in ("i1", "i2") and data.draw(st.booleans())
    meant = np.dtype(kind.replace("i", "u") if unsigned else kind)
    ends = np.iinfo("i2" if kind in ("i4", "f4") else meant)
    numbers = st.lists(st.integers(ends.min, ends.max), min_size=8, max_size=8, unique=True)
    raw = np.array(sorted(data.draw(numbers)), meant).view(kind)
    offered = {"_FillValue": raw[2], "missing_value": raw[3:5], "add_offset": 10.0}
    offered |= {"valid_range": raw[[1, 6]], "valid_min": raw[1], "valid_max": raw[6]}
    offered["scale_factor"] = data.draw(st.sampled_from([0.01, -0.5]))
    attributes = {key: value for key, value in offered.items() if data.draw(st.booleans())}
    attributes |= {"_Unsigned": "true"} if unsigned else {}
    if unsigned:  # netCDF4 cannot mask these without a fill of their own
        attributes["_FillValue"] = raw[2]
    path = written(tmp_path_factory.mktemp("masked") / "t.nc", raw, **attributes)
    with netCDF4.Dataset(path) as file:
        expected = np.ma.filled(file["t"][:].astype(float), np.nan)
    np.testing.assert_allclose(read(path), expected, rtol=1e-6, atol=1e-4)
    undecoded = xr.load_dataset(path, decode_cf=False)["t"]
    np.testing.assert_allclose(masked_values(undecoded), expected, rtol=1e-6, atol=1e-4)


@pytest.mark.parametrize(
    ("raw", "attributes", "expected"),
    [
        (np.float32([-999.9, 1]), {"missing_value": "-999.9f"}, [np.nan, 1]),
        (np.float32([1e20, 1]), {"missing_value": 1e20}, [np.nan, 1]),
        (np.float32([0.1, 0.2]), {"valid_max": 0.1}, [0.1, np.nan]),
        (np.int16([4, 400]), {"valid_range": "0, 100", "scale_factor": "0.5"}, [2, np.nan]),
        (np.int16([4, 400]), {"valid_range": [0.0, 3.0], "scale_factor": 0.5}, [2, np.nan]),
        (np.int16([4, 400]), {"valid_range": [300.0, 500.0], "scale_factor": 0.5}, [np.nan, 200]),
        (np.int16([4, 400]), {"valid_range": np.int16([9, 0]), "scale_factor": -1.0}, [-4, np.nan]),
        (np.uint8([255, 1]), {}, [255, 1]),
        (np.int64([2 - 2**63, 1]), {}, [np.nan, 1]),
    ],
)
def test_attributes_of_any_type(raw, attributes, expected, tmp_path):
    np.testing.assert_allclose(read(written(tmp_path / "t.nc", raw, **attributes)), expected, 1e-6)


def test_a_stale_range_is_ignored_aloud(tmp_path):
    path = written(tmp_path / "t.nc", np.linspace(250, 300, 50), valid_range=[0.0, 350.0])
    celsius = (xr.load_dataset(path)["t"] - 273.15).assign_attrs(valid_range=[0.0, 350.0])
    with pytest.warns(varoi.InputWarning, match="valid_range.*ignored"):
        np.testing.assert_array_equal(masked_values(celsius), celsius)


def test_a_file_that_masks_nearly_everything_says_so(tmp_path):
    with pytest.warns(varoi.InputWarning, match="49 of 50 values.*valid_max"):
        read(written(tmp_path / "t.nc", np.arange(50.0), valid_max=0.0))
