"""Elementary functions on the vector path in use, harmonic sums and the rounding mode."""

include "numerics/elementary.pxi"
include "numerics/harmonic.pxi"
include "numerics/environment.pxi"
