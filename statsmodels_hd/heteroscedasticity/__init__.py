"""Tests of equal error variance."""
