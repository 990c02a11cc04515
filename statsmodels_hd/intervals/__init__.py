"""Confidence intervals and regions for quadratic functions of the coefficients."""
