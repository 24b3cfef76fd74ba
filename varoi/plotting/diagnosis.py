"""The figure of a diagnosis."""

import numpy as np
from matplotlib.figure import Figure

from varoi.diagnostics.consistency import Diagnosis
from varoi.formats.files import PathLike
from varoi.labelling import LabelledSlice
from varoi.plotting.figures import chosen, new_figure, saved
from varoi.plotting.maps import MapView


def plot_diagnosis(
    diagnosis: Diagnosis, result: LabelledSlice, variable: str | None, path: PathLike | None
) -> Figure:
    name = chosen(variable, list(diagnosis.summary.index))
    figure, grid = new_figure(path), result.innovations.gridded.state.grid
    (curve, spread), (ratios, influence) = figure.subplots(2, 2)
    bins, summary = diagnosis.by_distance.loc[name], diagnosis.summary.loc[name]
    curve.plot(bins["distance_km"], bins["observed"], "o", label="observed")
    curve.plot(bins["distance_km"].iloc[1:], bins["assumed"].iloc[1:], "C1", label="assumed")
    curve.plot(0, bins["assumed"].iloc[0], "C1x", markersize=10)
    curve.axhline(0, color="0.8", zorder=0)
    curve.set(title="Covariance of innovations", xlabel="distance (km)")
    curve.legend()

    reports = diagnosis.reports.dropna(subset="influence").query("variable == @name")
    z = np.linspace(-5, 5, 201)
    spread.hist(reports["normalized_innovation"].clip(-5, 5), z[::4], density=True)
    spread.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
    spread.set(title="Innovations against a unit normal", xlabel="standard deviations")

    labels = {"chi2": "χ²/p", "sigma_b_ratio": "$σ_b$", "sigma_o_ratio": "$σ_o$"}
    ratios.bar_label(ratios.bar(list(labels.values()), summary[list(labels)]), fmt="%.2f")
    ratios.axhline(1, color="C1")
    ratios.set(title="Found over assumed (χ² and Desroziers)")

    view = MapView(grid, reports)
    title = f"Influence: {summary['dfs']:.0f} degrees of freedom in {len(reports):,} reports"
    view.points(influence, reports["influence"].to_numpy(), title, vmin=0, vmax=1)
    figure.suptitle(name)
    return saved(figure, path, result.request.files)
