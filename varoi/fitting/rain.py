"""Rain and its kin: recognise one, and choose its bounds, transform and drift by validation."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import product, starmap
from typing import cast

import numpy as np
from scipy.spatial import KDTree

from varoi.arrays import Indices
from varoi.background.bounds import OPEN, as_typed, extent, known_range, round_off
from varoi.covariance.correlations import Exponential
from varoi.covariance.models import Covariance
from varoi.equations import Equations, ErrorModel
from varoi.errors import InputError, collecting_warnings
from varoi.fitting.fitter import FEWEST_REPORTS
from varoi.fitting.pool import split
from varoi.methods import Solving
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import Innovations
from varoi.observations.quality import first_copies
from varoi.observations.transforming import INVENTED
from varoi.options import Options
from varoi.quantities import Quantity
from varoi.runtime import progress
from varoi.withholding import predict_withheld

_OFTEN = 0.2  # the share of zeros among the reports that marks a quantity with no telling name
_MOST_REPORTS, _MOST_SLICES = 1500, 8  # to validate on
# Each candidate is judged by the best of these plain models, so that no fit can go astray in it.
_LENGTHS = (2.0, 8.0)  # in distances between neighbouring reports
_NOISES = (0.2, 0.6, 1.8)  # σ_o / σ_b


def is_like_rain(plain: Innovations, name: str) -> bool:
    """Never negative, and either named as precipitation or often zero."""
    field, values = plain.state.fields[name], plain.reports.values[_usable(plain, name)]
    inputs = field.of(plain.state.background), values
    if extent(*inputs)[0] < -round_off(*inputs):
        return False
    often_zero = len(values) > 0 and (values <= 0).mean() >= _OFTEN
    return often_zero or Quantity(name, field.units or "", field.attrs).is_rain


def rain_options(plain: Innovations, observation_error: ErrorLike | None) -> Options:
    """What to add to the options, from these reports alone. Whatever the user set stays."""
    options, names, chosen = plain.options, plain.background.analysed, Options()
    for name in (name for name in plain.analysed if is_like_rain(plain, name)):
        if not _is_set(options["bounds"], name):
            field = plain.state.fields[name]
            own = plain.background.dataset[name], field.of(plain.state.background)
            bounds = 0.0, known_range(field, *own)[1]
            chosen |= cast(Options, {"bounds": _with(plain, "bounds", name, bounds)})
            plain = plain.with_options(chosen)
        samples, used = list(_samples(plain, name)), _usable(plain, name)
        enough = len(used) >= FEWEST_REPORTS and (plain.reports.values[used] > 0).sum() >= 3
        if not (enough and samples) or plain.state.fields[name].level_count > 1:
            continue
        transforms, trends = [Options()], [Options()]
        # Errors that the user gave are in the field's units, and a transform would change those.
        stated = observation_error is not None or np.isfinite(plain.reports.errors[used]).any()
        low, high = plain.bounds.get(name, OPEN)
        if not (stated or _is_set(options["transform"], name)):
            for kind in ["sqrt", *["logit"] * bool(np.isfinite(high - low))]:
                transforms += [cast(Options, {"transform": _with(plain, "transform", name, kind)})]
        # A trend would serve every variable, and its slope needs reports under the rain.
        if options["trend"] is None and names == [name] and any(starmap(_is_wet, samples)):
            trends += [Options(trend="background")]
        candidates = [transform | trend for transform, trend in product(transforms, trends)]
        if len(candidates) > 1:
            progress.report("choosing how to analyse rain")
            chosen |= min(candidates, key=partial(_total_miss, samples, name))
            plain = plain.with_options(chosen)
    return chosen


def bears_a_drift(plain: Innovations, equations: Equations) -> bool:
    """Whether one slice of a series can have the slope that was chosen for them all."""
    return _is_wet(plain, equations.used) and not _runs_away(equations, plain.analysed[0])


def options_in_words(options: Options) -> str:
    """As they would be typed."""

    def typed(value: object) -> str:
        if isinstance(value, Mapping):
            return f"{{{', '.join(f'{name!r}: {typed(each)}' for name, each in value.items())}}}"
        return as_typed(value) if isinstance(value, tuple) else repr(value)

    return ", ".join(f"{key}={typed(value)}" for key, value in options.items())


def _is_set(option: object, name: str) -> bool:
    return name in option if isinstance(option, Mapping) else option is not None


def _with(plain: Innovations, option: str, name: str, entry: object) -> object:
    """An option that gains an entry for one variable."""
    others = cast(Mapping | None, plain.options.get(option))
    return entry if plain.background.analysed == [name] else {**(others or {}), name: entry}


def _usable(plain: Innovations, name: str) -> Indices:
    return plain.usable[plain.reports.of_variable(name)[plain.usable]]


def _is_wet(plain: Innovations, used: Indices) -> bool:
    return ((plain.reports.values[used] > 0) & (plain.expected[used] > 0)).sum() >= FEWEST_REPORTS


def _samples(plain: Innovations, name: str) -> Iterator[tuple[Innovations, Indices]]:
    """Of a pool, the slices that the background misses most, which decide a score."""
    squares = (plain.reports.values - plain.expected)[used := _usable(plain, name)] ** 2
    parts = sorted(split(plain, used), key=lambda each: -squares[each[1]].sum())
    total = 0
    for part, _, _ in parts[:_MOST_SLICES]:
        own = _sample(part.innovations, name)
        places = plain.state.grid.place_rows(part.innovations.reports.frame.iloc[own])
        if total < _MOST_REPORTS and len(np.unique(places, axis=0)) >= 3:
            total += len(own)
            yield part.innovations, own


def _total_miss(samples: list[tuple[Innovations, Indices]], name: str, options: Options) -> float:
    total = 0.0
    for plain, used in samples:
        level = (
            Options(trend=False) if "trend" in options and not _is_wet(plain, used) else Options()
        )
        total += len(used) * _miss(plain.with_options(options | level), name, used)
    return total


def _sample(plain: Innovations, name: str) -> Indices:
    """Without repeats, which would predict each other; the same in any order of the rows."""
    used = _usable(plain, name)
    used = used[first_copies(plain)[used] == used]
    places = plain.state.grid.place_rows(plain.reports.frame.iloc[used])
    used = used[np.lexsort([plain.reports.values[used], *places.T])]
    return np.sort(np.random.default_rng(0).permutation(used)[:_MOST_REPORTS])


def _miss(plain: Innovations, name: str, used: Indices) -> float:
    """The least mean square, in the field's units, by which reports left out in turn are missed."""
    reports, folds = plain.reports, np.arange(len(plain.reports))
    values = np.where(np.isin(folds, used), reports.values, np.nan)
    plain = replace(plain, reports=replace(reports, values=values, errors=np.nan * values))
    places = np.unique(plain.state.grid.place_rows(reports.frame.iloc[used]), axis=0)
    apart = float(np.median(KDTree(places).query(places, [2])[0]))

    def trial(length: float, noise: float) -> tuple[float, Equations]:
        def build(some: Innovations) -> Equations:
            model = {name: Covariance(1.0, Exponential(length_km=length * apart))}
            errors = ErrorModel.of(some.transformed(), model, noise, grid_matters=False)
            return Equations.of(errors.domain.innovations, errors, some.usable)

        found = predict_withheld(plain, whole := build(plain), folds, build, Solving("direct"))
        return float(np.mean((found.quantile() - values)[used] ** 2)), whole

    try:
        with collecting_warnings():  # the analysis itself gives them
            settled = plain.transformed().settings  # one shift for all folds
            plain = replace(plain.with_options(settled | {"qc": None}), analysed=[name])
            trials = starmap(trial, product(_LENGTHS, _NOISES))
            least, best = min(trials, key=lambda each: each[0])
            return np.inf if _runs_away(best, name) else least
    except InputError:  # as when the reports cannot tell a slope; the analysis tells of the rest
        return np.inf


def _runs_away(equations: Equations, name: str) -> bool:
    """Whether a slope that suits light rain makes an extreme of heavy rain that no report saw."""
    innovations, found = equations.innovations, equations.coefficients("direct")
    if found is None or equations.regression is None:
        return False
    field, background = innovations.state.fields[name], innovations.state.background
    drifted = background + found.estimate(equations.d) @ equations.regression.on_state
    before, after = (field.of(innovations.physical(state)) for state in (background, drifted))
    most = extent(before, innovations.reports.values[equations.used])[1]
    return extent(after)[1] > INVENTED * most
