"""Distributions of block maxima: the GEV, with and without covariates."""

include "maxima/gev_likelihood.pxi"
include "maxima/gev_rule.pxi"
include "maxima/gev_moments.pxi"
include "maxima/gev_posterior.pxi"
include "maxima/gev_profile.pxi"
include "maxima/nonstationary.pxi"
include "maxima/nonstationary_profile.pxi"
