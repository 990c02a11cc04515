"""Plots, which need matplotlib. Each draws on `ax`, or on a new figure, and returns the figure."""

from .of_coefficients import plot_coefficients
from .of_fits import plot_columns, plot_spectrum, plot_squared_residuals
from .of_results import plot_null, plot_pvalue_curve, plot_sequential, plot_set_qq
from .of_tables import plot_manhattan, plot_volcano

__all__ = [
    "plot_coefficients",
    "plot_columns",
    "plot_manhattan",
    "plot_null",
    "plot_pvalue_curve",
    "plot_sequential",
    "plot_set_qq",
    "plot_spectrum",
    "plot_squared_residuals",
    "plot_volcano",
]
