"""Tests of a block of coefficients, one statistic a file."""
