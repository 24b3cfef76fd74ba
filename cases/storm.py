"""A simulated storm with a known truth, seen by two radars in reflectivity and radial velocity."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import rms, run
from matplotlib.figure import Figure

import varoi

RADARS = {"west": (5.0, 0.0), "east": (55.0, 0.0)}  # x and y, km
ERRORS = {"dbz": 2.0, "west": 1.0, "east": 1.0}


def storm(centre_km: tuple[float, float], strength: float, radius_km: float) -> xr.Dataset:
    """A rotating, raining updraught in a sheared westerly."""
    axis = np.arange(61.0)
    grid = xr.Dataset(
        coords={
            "height": ("height", np.arange(0, 10_001, 1000.0), {"units": "m"}),
            "y": ("y", axis, {"units": "km"}),
            "x": ("x", axis, {"units": "km"}),
        }
    )
    height, y, x = xr.broadcast(grid["height"] / 1000, grid["y"], grid["x"])
    dx, dy = (x - centre_km[0]) / radius_km, (y - centre_km[1]) / radius_km
    core = strength * np.exp(-(dx**2 + dy**2) / 2 - ((height - 4) / 4) ** 2 / 2)
    fields = {"u": 5 + height - 25 * dy * core, "v": 25 * dx * core, "w": 8 * core**2}
    fields = {name: field.assign_attrs(units="m s-1") for name, field in fields.items()}
    return grid.assign(fields | {"qr": (4 * core).assign_attrs(units="g kg-1")})


def scan(truth: xr.Dataset) -> pd.DataFrame:
    """Noisy gates wherever there is an echo, computed here and not by varoi's operators."""
    random, volumes = np.random.default_rng(0), []
    tilts, azimuths, ranges = np.meshgrid(
        np.radians([1, 3, 5, 8, 11, 15]), np.radians(np.arange(-80, 80, 2)), np.arange(10, 70, 1.5)
    )
    beam = np.cos(tilts) * np.sin(azimuths), np.cos(tilts) * np.cos(azimuths), np.sin(tilts)
    east, north, up = (component.ravel() for component in beam)
    for name, (x, y) in RADARS.items():
        slant = ranges.ravel()
        gates = {"x": x + slant * east, "y": y + slant * north, "height": 1000 * slant * up}
        air = truth.interp({axis: ("gate", values) for axis, values in gates.items()})
        values = {
            "dbz": 10 * np.log10(17.3e3 * air["qr"] ** 1.75 + 1),
            name: air["u"] * east + air["v"] * north + air["w"] * up,
        }
        for variable, exact in values.items():
            noisy = exact.values + random.normal(0, ERRORS[variable], len(slant))
            table = pd.DataFrame(gates | {"variable": variable, "value": noisy})
            volumes.append(table[values["dbz"].values > 15])
    return pd.concat(volumes)


def main(output: Path) -> pd.DataFrame:
    truth, forecast = storm((32, 32), 1.0, 6), storm((28, 30), 0.5, 9)  # weak, wide, misplaced
    shape = varoi.GaspariCohn(length_km=5), varoi.Gaussian(length_m=3000)
    covariance = {name: varoi.Covariance(s, *shape) for name, s in {"u": 6, "v": 6, "w": 2}.items()}
    covariance["qr"] = varoi.Covariance(0.7 * forecast["qr"], *shape)
    operators = {
        name: varoi.RadialVelocity(x_km=x, y_km=y, w="w") for name, (x, y) in RADARS.items()
    }
    operators["dbz"] = varoi.Reflectivity(air_density=1.0)
    result = varoi.analyze(
        forecast, scan(truth), covariance, observation_error=ERRORS, operators=operators
    )
    print(result)

    states = {"Truth": truth, "Background": forecast, "Analysis": result.analysis}
    figure = Figure((12, 4), layout="constrained")
    for axes, (title, state) in zip(
        figure.subplots(1, 3, sharey=True), states.items(), strict=True
    ):
        level = state.sel(height=3000)
        rain = axes.pcolormesh(level["x"], level["y"], level["qr"], vmin=0, vmax=4, cmap="YlGnBu")
        thin = level.thin(3)
        axes.quiver(thin["x"], thin["y"], thin["u"], thin["v"], scale=350)
        axes.plot(*zip(*RADARS.values(), strict=True), "r^", clip_on=False)
        axes.set(title=f"{title} at 3 km", aspect="equal", xlabel="km")
    figure.colorbar(rain, label="rain (g/kg)")
    figure.savefig(output / "storm.png")
    inside = truth["qr"] > 0.2
    errors = {title: (states[title] - truth).where(inside) for title in ("Background", "Analysis")}
    return pd.DataFrame({t: {name: rms(e[name]) for name in e} for t, e in errors.items()})


if __name__ == "__main__":
    run(main)
