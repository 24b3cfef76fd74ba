"""Record what the installed varoi promises: `python tests/release/record.py COMMIT`.

Run it once for each release, at that commit. It writes the public interface and a small sample of
each stored format to a folder that `test_release.py` then holds every later commit to.
"""

import inspect
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import typer
import xarray as xr

import varoi
from varoi.cli.main import app

COVARIANCE = varoi.Covariance(1.5, varoi.SOAR(length_km=120))


def parameters(function):
    """Each parameter's kind, and its default if that is a plain value."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # a builtin's
        return {}
    return {
        p.name: f"{p.kind.name}{'' if p.default is p.empty else f' = {p.default!r}'}"
        for p in found
        if p.name != "self"
    }


def members(thing):
    """The public attributes, and the parameters of those that are varoi's own methods."""
    found = {name: inspect.getattr_static(thing, name) for name in dir(thing) if name[0] != "_"}
    return {
        name: parameters(member) if inspect.isfunction(member) else {}
        for name, member in found.items()
    }


def returned_objects(background, reports, series):
    given = background, reports, COVARIANCE
    problem = varoi.Problem(*given, observation_error=0.5)
    history = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)))
    return {
        "result": (result := problem.solve()),
        "result of many slices": varoi.analyze(*series, COVARIANCE, observation_error=0.5),
        "convergence": result.convergence,
        "weights": problem.weights(lat=45, lon=5),
        "solution": varoi.solve([[1]], [[1]], 1, [1]),
        "fit": varoi.fit(*given),
        "diagnosis": varoi.diagnose(*given, observation_error=0.5),
        "comparison": varoi.compare(*given, observation_error=0.5, methods=["2a"]),
        "series": varoi.SeriesOI(history, history),
    }


def interface(background, reports, series):
    """A dict by owner, of dicts by name, of dicts by parameter."""
    public = {name: getattr(varoi, name) for name in varoi.__all__}
    made_by_varoi = ("Result",)
    found = {"varoi": {n: {} if n in made_by_varoi else parameters(v) for n, v in public.items()}}
    found |= {name: members(value) for name, value in public.items() if inspect.isclass(value)}
    found |= {n: members(v) for n, v in returned_objects(background, reports, series).items()}
    found["B"] = {
        name: parameters(
            getattr(varoi.Problem(background, reports, COVARIANCE, observation_error=1).B, name)
        )
        for name in ("diagonal", "toarray", "tocsr", "using")
    }
    command = typer.main.get_command(app)
    for name, each in {"": command, **command.commands}.items():
        flags = [flag for p in each.params for flag in (*p.opts, *p.secondary_opts)]
        found[f"command {name}".strip()] = {flag: {} for flag in flags if flag.startswith("-")}
    return found


def inputs(folder):
    """The background, the reports, and both again at two times."""
    background = xr.load_dataset(folder / "background.nc").drop_encoding()
    reports = pd.read_csv(folder / "reports.csv", dtype={"station": str})
    times = pd.date_range("2020-01-01", periods=2, freq="6h")
    timed = reports.assign(time=np.resize(times, len(reports)))
    return background, reports, (background.expand_dims(time=times), timed)


def make_inputs(folder):
    random, lat, lon = np.random.default_rng(0), np.arange(40.0, 51), np.arange(11.0)
    field = xr.DataArray(300 - 0.4 * lat[:, None] + 0 * lon, {"lat": lat, "lon": lon}, name="t")
    field.assign_attrs(units="K").to_netcdf(folder / "background.nc", format="NETCDF3_CLASSIC")
    y, x = random.uniform(40, 50, 80), random.uniform(0, 10.3, 80)
    t = 300 - 0.4 * y + 2 * np.sin(y) * np.cos(x / 1.5) + random.normal(0, 0.5, 80)
    table = pd.DataFrame({"station": [f"{k:05}" for k in range(80)], "lat": y, "lon": x, "t": t})
    table.round(2).to_csv(folder / "reports.csv", index=False)


def record(folder):
    folder.mkdir(exist_ok=True)
    make_inputs(folder)
    background, reports, series = inputs(folder)  # in memory, so that no file holds a path
    owners = interface(background, reports, series)
    lines = ",\n".join(
        f"{json.dumps(owner)}: {{\n"
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(entry)}" for name, entry in names.items())
        + "\n}"
        for owner, names in owners.items()
    )
    (folder / "interface.json").write_text(f"{{\n{lines}\n}}\n")
    settings = {"observation_error": 0.5, "error": True, "qc": True, "rtol": 1e-10}
    result = varoi.analyze(background, reports, COVARIANCE, trend="constant", **settings)
    result.to_netcdf(folder / "analysis.nc")
    for name in ("table.csv", "table.nc"):
        result.write_observations(folder / name)
    varoi.analyze(*series, COVARIANCE, output=folder / "series.zarr", **settings)
    (fitted := varoi.fit(background, reports)).to_toml(folder / "fitted.toml")
    varoi.analyze(
        *(background, reports, fitted.covariance),
        observation_error=fitted.observation_error,
        rtol=1e-10,
        output=folder / "from_fitted.nc",
    )


if __name__ == "__main__":
    record(Path(__file__).parent / sys.argv[1])
