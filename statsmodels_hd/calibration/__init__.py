"""From a statistic to a p-value: exact distributions and resampling."""
