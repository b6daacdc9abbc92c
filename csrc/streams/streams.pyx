"""Streams that are monitored one value at a time, in bounded memory.

A filter (filter.h) forecasts a base, which one value in 20 passes, and the unit of the excesses
over it. Three tails (tails.h) keep the window's largest residuals: the excesses in that unit, the
same in its square root, and the raw values. They suit, in turn, spikes that grow with the recent
scale, spikes that grow less, and spikes that come from elsewhere. The default method's rule fits
each tail once a block. The level (levels.h) is a mean of the three, weighted by their recent
pinball loss.

Nothing depends on how the values are cut into calls: every adjustment is tied to a count of values.
"""

include "streams/declarations.pxi"
include "streams/monitor.pxi"
