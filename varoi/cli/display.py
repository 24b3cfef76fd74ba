"""What the terminal shows while a command works."""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TimeElapsedColumn

from varoi.errors import InputWarning
from varoi.runtime import progress

_PATIENCE_S = 0.7  # shorter work shows no bar


def say(kind: str, message: object) -> None:
    """One line on standard error."""
    print(f"varoi: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


@contextmanager
def plain_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        yield


@contextmanager
def progress_bar() -> Iterator[None]:
    console = Console(stderr=True)
    columns = SpinnerColumn(), "{task.description:<24}", BarColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task = bar.add_task("starting", total=1.001)  # never quite done, so that the clock runs on
    timer = threading.Timer(_PATIENCE_S, bar.start)
    timer.start()
    try:
        with progress.listening(
            lambda name, done: bar.update(task, description=name, completed=done)
        ):
            yield
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
