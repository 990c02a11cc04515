"""The public functions and their registration as methods."""
