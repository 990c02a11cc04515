"""The user's frames, formulas and files of sets, and the matching of their rows. Nothing here knows a fit."""
