"""The rule that every method implements, and the plans that apply rules without Python."""

include "runtime/rule.pxi"
include "runtime/prepared.pxi"
