"""The `varoi` command."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib.metadata import version as installed_version
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from varoi.analysis import analyze
from varoi.cli import demo
from varoi.cli.case import Case, Solving, Stopping, Validating
from varoi.cli.display import forgiving_streams, plain_warnings, progress_bar, say
from varoi.cli.flags import as_number_or_word, with_case
from varoi.cli.outputs import check_outputs, what_is_shown
from varoi.description import describe
from varoi.diagnostics.comparison import compare
from varoi.diagnostics.consistency import diagnose
from varoi.diagnostics.validation import cross_validate, scores
from varoi.diagnostics.verification import verify
from varoi.errors import ConvergenceError, InputError, collecting_warnings
from varoi.fitting.fit import fit
from varoi.formats.files import writable
from varoi.formats.store import checked_output, companions
from varoi.methods import Classical
from varoi.observations.opening import files_of
from varoi.options import InputOptions
from varoi.problem import Problem

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="The netCDF, .zarr or .tif to write.")
]
Figure = Annotated[Path | None, typer.Option(help="A picture to write: PNG, PDF or SVG.")]


@app.callback(invoke_without_command=True)
def main(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Combine a gridded background with scattered observations, exactly."""
    if version:
        print(f"varoi {installed_version('varoi')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


@app.command("analyze")
@with_case
def analyze_command(
    case: Case,
    output: Output = None,
    figure: Annotated[
        Path | None, typer.Option(help="A picture to write: PNG, PDF or SVG; GIF animates it.")
    ] = None,
    plot: Annotated[
        list[str] | None,
        typer.Option(help="The picture's variable, level, time or panel.", metavar="NAME=VALUE"),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(help="A self-contained HTML page to write.")
    ] = None,
    folds: Annotated[
        str | None, typer.Option(help="Cross-validate too: a count, a column, or loo.")
    ] = None,
    table: Annotated[
        Path | None, typer.Option(help="The observation table to write: .csv, .nc or .parquet.")
    ] = None,
    cluster: Annotated[
        str | None, typer.Option(help="Use Dask: 'local', or a scheduler's address.")
    ] = None,
    error: Annotated[bool, typer.Option("--error", help="Write the analysis error too.")] = False,
) -> None:
    """Analyse a background with observations, and write a CF netCDF file."""
    if error:
        case.settings["error"] = True
    arguments, solving = case.problem_arguments(), case.only(Solving)
    output = output or case.settings.get("output", Path("analysis.nc"))
    figure = figure or case.settings.get("figure")
    table = table or case.settings.get("table")
    target = checked_output(output, case.files)
    report = report or case.settings.get("report")
    check_outputs(case, figure, table, report, beside=target, moving=True)
    shown = what_is_shown(case, plot or [], figure)
    dealt = as_number_or_word(folds) if folds else case.settings.get("folds")
    if not cluster and (cluster := case.settings.get("cluster")) and ":" in str(cluster):
        say("note", f"connecting to the Dask scheduler {cluster!r}, which the case file names")
    with nullcontext() if cluster or target.suffix == ".zarr" else _leaving_one_file(target):
        with progress_bar():
            result = analyze(**arguments, **solving, cluster=cluster, output=output)
        if table:
            result.write_observations(table)
        validation = None
        with progress_bar():
            if figure:
                result.plot(**shown, path=figure)
            if dealt is not None:
                validation = cross_validate(**arguments, **case.only(Validating), folds=dealt)
            if report:
                result.to_html(report, cross_validation=validation)
        _report(repr(result), output, figure, table, report)
        if validation is not None:
            _print_scores(validation)


@contextmanager
def _leaving_one_file(target: Path) -> Iterator[None]:
    """Many times are streamed so as to be resumable; only an interruption should show it."""
    tables, unfinished = companions(target)
    unwanted = {folder for folder in (tables, unfinished) if not folder.exists()}
    try:
        yield
    except (InputError, ConvergenceError):  # the mended call will be another run
        if unfinished in unwanted:
            shutil.rmtree(unfinished, ignore_errors=True)
        raise
    finally:
        if tables in unwanted and not unfinished.exists():
            shutil.rmtree(tables, ignore_errors=True)


@app.command("describe")
@with_case
def describe_command(case: Case) -> None:
    """Show how the inputs are understood, with no solve."""
    given = case.problem_arguments()
    with progress_bar(), collecting_warnings():  # the account shows them
        reading = describe(
            given["background"],
            given["observations"],
            given["covariance"],
            **case.only(InputOptions),
        )
    print(reading)


@app.command("compare")
@with_case
def compare_command(
    case: Case,
    methods: Annotated[str | None, typer.Option(help="Such as 2a,local; all by default.")] = None,
    truth: Annotated[Path | None, typer.Option(help="A field to score against.")] = None,
    withheld: Annotated[
        str | None, typer.Option(help="Reports to score at: a file, or a share such as 0.1.")
    ] = None,
    figure: Figure = None,
) -> None:
    """Run several methods on one problem, and print how they differ."""
    chosen: list[str | Classical] = [name.strip() for name in methods.split(",")] if methods else []
    if not chosen and "method" in case.settings:
        chosen = list(dict.fromkeys(["observation-space", case.settings["method"]]))
    held = withheld and as_number_or_word(withheld)
    case.files += files_of([truth, held])
    check_outputs(case, figure)
    arguments, stopping = case.problem_arguments(), case.only(Stopping)
    with progress_bar():
        comparison = compare(**arguments, **stopping, methods=chosen, truth=truth, withheld=held)
    if figure:
        comparison.plot(path=figure)
    _report(comparison, figure)


@app.command("fit")
@with_case
def fit_command(
    case: Case,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A case file to write.")
    ] = None,
    folds: Annotated[
        str | None, typer.Option(help="Cross-validate the fitted model: a count, a column, or loo.")
    ] = None,
    figure: Annotated[Path | None, typer.Option(help="A picture of the diagnostics.")] = None,
) -> None:
    """Fit the covariance and the observation error to the reports."""
    arguments = case.problem_arguments()
    check_outputs(case, figure, beside=output and writable(output, case.files))
    with progress_bar():
        fitted = fit(**arguments)
    arguments |= {"covariance": fitted.covariance, "observation_error": fitted.observation_error}
    written = []
    try:
        if output:
            fitted.to_toml(output)
            written.append(output)
        if figure:
            diagnose(**arguments).plot(path=figure)
            written.append(figure)
    finally:  # without a file, this is the only record of the fit
        _report(fitted, *written)
    if folds:
        with progress_bar():
            table = cross_validate(**arguments, folds=as_number_or_word(folds))
        _print_scores(table)


@app.command("verify")
@with_case
def verify_command(case: Case) -> None:
    """Cross-check the equations and worked examples, or a case of yours. A miss exits with 1."""
    with progress_bar():
        table = verify(Problem(**case.problem_arguments()) if case.settings else None)
    shown = table.assign(passed=table["passed"].map({True: "ok", False: "MISS"}))
    print(shown.to_string(float_format="{:.10g}".format, index_names=False))
    print(f"{table['passed'].sum()} of {len(table)} checks passed")
    if not table["passed"].all():
        raise typer.Exit(1)


@app.command("demo")
def demo_command(
    folder: Annotated[Path, typer.Option(help="Where to write the results.")] = Path(),
) -> None:
    """Reconstruct a 500 hPa height field from simulated reports, and score it."""
    writable(output := folder / "varoi-demo.nc")
    twin = demo.winter_of_2010() if demo.has_real_data() else demo.synthetic_globe()
    with progress_bar():
        result = twin.analyze()
    result.to_netcdf(output)
    if figure := folder / "varoi-demo.png" if demo.can_plot() else None:
        result.plot(path=figure)
    _report(f"{twin.story}\n\n{result!r}", output, figure)
    print(f"\n{twin.score(result)}")


def _print_scores(validation: pd.DataFrame) -> None:
    print(f"\n{scores(validation).to_string(float_format='{:.4g}'.format)}")


def _report(found: object, *written: Path | None) -> None:
    print(found, *(f"Wrote {path}" for path in written if path), sep="\n")


def run(arguments: list[str] | None = None) -> int:
    """Bad input is one line and exit status 2; a failed solve or write is one line and 1."""
    words = sys.argv[1:] if arguments is None else arguments
    with forgiving_streams() as out:
        status = _status(arguments)
        if out.failure is None or isinstance(out.failure, BrokenPipeError):
            return status
        say("warning", f"could not print: {out.failure}")
        has_files = words[:1] in (["analyze"], ["demo"])  # for the others, the text is the result
        return status or int(not has_files)


def _status(arguments: list[str] | None) -> int:
    try:
        with plain_warnings():
            return app(arguments, prog_name="varoi", standalone_mode=False) or 0
    except InputError as error:
        say("error", error)
        return 2
    except (ConvergenceError, OSError, MemoryError) as error:
        say("error", str(error) or "out of memory")
        return 1
    except (typer.Abort, KeyboardInterrupt):
        return 130
    except Exception as error:
        if not hasattr(error, "format_message"):  # typer does not export its usage error
            raise
        say("error", f"{error.format_message()} (see --help)")
        return 2
