import netCDF4
import numpy as np
import pytest
import xarray as xr
from samples import analyze, region, reports

import varoi


def test_output_is_floats_whatever_the_input_packing(tmp_path):
    packing = {"dtype": "int16", "scale_factor": 1e-4, "add_offset": 280.0, "_FillValue": -32767}
    field = region(value=280, units="K", standard_name="air_temperature")
    field.to_netcdf(tmp_path / "in.nc", encoding={"t": packing})
    result = analyze(tmp_path / "in.nc", reports(45, 5, 360))
    result.to_netcdf(tmp_path / "out.nc")
    result.analysis.to_netcdf(tmp_path / "own.nc")
    for name in ("out.nc", "own.nc"):
        written = xr.load_dataset(tmp_path / name)
        assert written["t"].encoding["dtype"] == np.float64
        assert written["t"].max() == pytest.approx(320)
        assert written["t"].attrs == field.attrs
    written = xr.load_dataset(tmp_path / "out.nc")
    assert written["t_increment"].max() == pytest.approx(40)
    assert written.attrs["varoi_format_version"] == 1


@pytest.mark.parametrize("as_path", [True, False])
def test_an_input_is_never_replaced(tmp_path, as_path):
    region().to_netcdf(background := tmp_path / "in.nc")
    reports(45, 5).to_csv(table := tmp_path / "in.csv", index=False)
    (link := tmp_path / "link.nc").symlink_to(background)
    before = background.read_bytes()
    result = analyze(background if as_path else xr.load_dataset(background), table)
    for target in (background, table, link):
        with pytest.raises(varoi.InputError, match="is an input"):
            result.to_netcdf(target)
    assert background.read_bytes() == before


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_write_leaves_the_earlier_output(tmp_path, monkeypatch, fault):
    def half_written(self, path, **_):
        path.write_bytes(b"half")
        raise fault

    (output := tmp_path / "out.nc").write_bytes(b"earlier")
    monkeypatch.setattr(xr.Dataset, "to_netcdf", half_written)
    with pytest.raises(type(fault)):
        analyze(region(), reports(45, 5)).to_netcdf(output)
    assert list(tmp_path.iterdir()) == [output] and output.read_bytes() == b"earlier"


@pytest.mark.parametrize(
    "form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA"]
)
@pytest.mark.parametrize("records", [[], ["time"]])
def test_a_truncated_file_is_refused(tmp_path, form, records):
    path = tmp_path / "in.nc"
    region(value=2).expand_dims(time=[0]).to_netcdf(
        path, format=form, engine="netcdf4", unlimited_dims=records
    )
    assert analyze(path, reports(45, 5)).analysis["t"].min() == pytest.approx(1.5)
    whole = path.read_bytes()
    for kept in (20, len(whole) // 2, len(whole) - 4):
        path.write_bytes(whole[:kept])
        with pytest.raises(varoi.InputError, match="truncated"):
            analyze(path, reports(45, 5))


@pytest.mark.parametrize("kind", ["f4", "i2"])
def test_default_fills_and_valid_ranges_are_masked(tmp_path, kind):
    region().to_netcdf(path := tmp_path / "in.nc")
    with netCDF4.Dataset(path, "a") as file:
        for name in ("unwritten", "ranged"):
            variable = file.createVariable(name, kind, ("lat", "lon"))
            variable.set_auto_maskandscale(False)
            variable.scale_factor = 0.5
            variable[1:] = 2
        variable[0] = 101
        variable.valid_range = np.array([0, 100], kind)
    for name in ("unwritten", "ranged"):
        t = analyze(path, reports(45, 5, 2.0, variable=name)).analysis[name]
        assert t[0].isnull().all() and t[1:].notnull().all()
        assert t.max() == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("content", "message"), [(None, "No such file"), (b"", "is empty"), (b"hello", "not a netCDF")]
)
def test_other_unreadable_backgrounds(tmp_path, content, message):
    if content is not None:
        (tmp_path / "in.nc").write_bytes(content)
    with pytest.raises(varoi.InputError, match=message):
        analyze(tmp_path / "in.nc", reports(45, 5))
