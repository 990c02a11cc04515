"""One hypothesis, tested in each of many responses."""
