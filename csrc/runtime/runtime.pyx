"""The rule that every method implements, and the loops that apply rules without Python."""

include "runtime/batch.pxi"
include "runtime/rule.pxi"
include "runtime/allowance.pxi"
include "runtime/prepared.pxi"
include "runtime/plans.pxi"
