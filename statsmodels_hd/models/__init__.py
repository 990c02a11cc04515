"""OLS for any number of columns, and formulas of any length."""
