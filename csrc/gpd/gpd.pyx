"""The generalised Pareto engine of the default method."""

include "gpd/ranks.pxi"
include "gpd/posterior.pxi"
include "gpd/quantile.pxi"
include "gpd/means.pxi"
include "gpd/rules.pxi"
