"""How many draws a p-value gets when their number is left open (Besag and Clifford 1991).

Draws come in stages, and stop once enough of them are as extreme as the data. The level stays exact: to be at most α,
the p-value must be so at the first stage that can stop with one that small.
"""

STAGES = (127, 511, 2047, 8191)
# This many extreme draws give a p-value a Monte Carlo error of 18% of itself, or less.
ENOUGH = 30
# With fewer than this after the last stage, splitting takes over.
RESOLVED = 10
