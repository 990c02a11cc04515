"""A class and a file for each kind of dependence between the errors. No other package asks which kind it has."""
