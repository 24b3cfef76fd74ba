"""Figures, and the page that gathers them. They need the `plot` extra."""

from varoi.errors import optional_module

optional_module("matplotlib", "plot", "plotting")
