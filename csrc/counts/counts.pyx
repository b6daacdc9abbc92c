"""The default method for censored values and histograms."""

include "counts/table.pxi"
include "counts/bulk.pxi"
include "counts/posterior.pxi"
include "counts/rules.pxi"
