"""From values to probabilities: a method's answer as a curve over p, and the search along it."""

include "inverse/curve.pxi"
include "inverse/search.pxi"
