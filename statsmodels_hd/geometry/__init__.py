"""Linear algebra on arrays: removing controls, rank, leverage, and the spectrum of the tested block."""
