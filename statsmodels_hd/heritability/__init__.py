"""The shares of kinship matrices, and the genetic correlation of two traits, by REML."""
