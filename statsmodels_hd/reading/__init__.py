"""From a fit and the arguments of a call to a Design."""
