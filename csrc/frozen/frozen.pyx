"""Code that exists only to keep the numbers of released methods. Do not improve it."""

include "frozen/hybrid_posterior.pxi"
include "frozen/hybrid.pxi"
