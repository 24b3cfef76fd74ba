"""What the terminal shows while a command works."""

import os
import sys
import threading
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import TextIO, cast

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TimeElapsedColumn

from varoi.errors import InputWarning
from varoi.runtime import progress

_PATIENCE_S = 0.7  # shorter work shows no bar
_PLAIN = {"−": "-", "–": "-", "×": "x", "±": "+/-", "°": "deg", "σ": "sigma", "ρ": "rho", "ᵀ": "'"}


class ForgivingStream:
    """A stream on which printing cannot fail, whatever its encoding and whoever has closed it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            try:
                self._stream.write(text)
            except UnicodeEncodeError:
                self._stream.write("".join(map(self._spelt, text)))
            self._stream.flush()
        except OSError as error:
            self.failure = error
            with suppress(OSError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())  # Python flushes again at exit
        return len(text)

    def flush(self) -> None:
        self.write("")

    def _spelt(self, letter: str) -> str:
        if letter.encode(self._stream.encoding, "ignore"):
            return letter
        bare = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
        return _PLAIN.get(letter) or bare or "?"


@contextmanager
def forgiving_streams() -> Iterator[ForgivingStream]:
    """Yield standard output."""
    with open(os.devnull, "w") as nowhere:
        out, err = (ForgivingStream(stream or nowhere) for stream in (sys.stdout, sys.stderr))
        with redirect_stdout(cast(TextIO, out)), redirect_stderr(cast(TextIO, err)):
            yield out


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
