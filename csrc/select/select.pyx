"""Finding the extreme values: of arrays, of streams, of sliding windows and of blocks."""

include "select/selection.pxi"
include "select/groups.pxi"
include "select/outline.pxi"
include "select/sketch.pxi"
include "select/windows.pxi"
include "select/blocks.pxi"
