"""The figure of a diagnosis."""

import numpy as np
from matplotlib.figure import Figure

from varoi.diagnostics.consistency import Diagnosis
from varoi.formats.files import PathLike
from varoi.labelling import LabelledSlice
from varoi.plotting.colours import for_share
from varoi.plotting.curves import view_of
from varoi.plotting.figures import Sheet, chosen, one_line, saved
from varoi.plotting.panels import finish


def plot_diagnosis(
    diagnosis: Diagnosis, result: LabelledSlice, variable: str | None, path: PathLike | None
) -> Figure:
    name = chosen(variable, list(diagnosis.summary.index))
    reports = diagnosis.reports.dropna(subset="influence")
    reports, state = reports[reports["variable"] == name], result.innovations.gridded.state
    view = view_of(state.grid, reports)
    unit = state.fields[name].units if name in state.fields else None
    title = one_line(name) + f" ({one_line(unit, 40)})" * bool(unit)
    sheet = Sheet(title, 2, 2, float(np.clip(view.shape, 0.65, 1)), on_screen=path is None)
    curve, spread, ratios, influence = (sheet.panel(*divmod(k, 2)) for k in range(4))
    bins, summary = diagnosis.by_distance.loc[name], diagnosis.summary.loc[name]
    curve.plot(bins["distance_km"], bins["observed"], "o", label="observed")
    curve.plot(bins["distance_km"].iloc[1:], bins["assumed"].iloc[1:], "C1", label="assumed")
    curve.plot(0, bins["assumed"].iloc[0], "C1x", markersize=10)
    curve.axhline(0, color="0.8", zorder=0)
    curve.set(title="Covariance of innovations", xlabel="distance (km)")
    curve.legend(fontsize=8, frameon=False)

    z = np.linspace(-5, 5, 201)
    spread.hist(reports["normalized_innovation"].clip(-5, 5), z[::4].tolist(), density=True)
    spread.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
    spread.set(title="Innovations against a unit normal", xlabel="standard deviations")

    labels = {"chi2": "χ²/p", "sigma_b_ratio": "$σ_b$", "sigma_o_ratio": "$σ_o$"}
    bars = ratios.bar(list(labels.values()), summary[list(labels)], color="#9ecae1")
    ratios.bar_label(bars, fmt="%.2f", label_type="center")  # at its top, the line would cross it
    ratios.axhline(1, color="C1")
    ratios.set(title="Found over assumed (χ² and Desroziers)")

    title = f"Influence: {summary['dfs']:.0f} degrees of freedom in {len(reports):,} reports"
    view.ground(influence)
    view.points(influence, reports, reports["influence"].to_numpy(), scale := for_share())
    finish(influence, view, title, scale, "")
    for axes in (curve, spread, ratios):
        axes.title.set_fontsize(10.5)
        axes.xaxis.label.set_fontsize(9)
    return saved(sheet.figure, path, result.request.files)
