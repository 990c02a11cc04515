"""The only code that knows the internals of statsmodels, patsy and formulaic."""
