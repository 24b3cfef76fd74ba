"""Figures. They need the `plot` extra."""

from varoi.errors import optional_module

optional_module("matplotlib", "plot", "plotting")
