"""What was asked of a fit, as arrays, and which methods can answer it."""
