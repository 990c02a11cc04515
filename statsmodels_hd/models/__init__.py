"""OLS for any number of columns, with or without absorbed effects."""
