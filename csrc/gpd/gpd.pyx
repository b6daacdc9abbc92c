"""The generalised Pareto engine of the default method, for exact, censored and binned data.

ranks, life_table, entries, buckets: what the data say with no model.
prior, posterior, likelihood: the fitted tail. Only the last depends on the kind of data.
quantile, means: how the two are combined. rules: the kernels that Python builds.
layers: the rule for the mean payment of a layer.
"""

include "gpd/ranks.pxi"
include "gpd/life_table.pxi"
include "gpd/entries.pxi"
include "gpd/buckets.pxi"
include "gpd/prior.pxi"
include "gpd/posterior.pxi"
include "gpd/likelihood.pxi"
include "gpd/quantile.pxi"
include "gpd/means.pxi"
include "gpd/rules.pxi"
include "gpd/layers.pxi"
