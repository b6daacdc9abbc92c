"""The screens: what a sample's extreme values and their order say against any tail model.

Every route passes each sample through `screen`, and each answer through `doubts_about`; both are
in stage.pxi. A new doubt is a kernel that one of them calls, and a row in the table of statuses.
docs/doubts.md has the measured rates of false alarms and of detection.
"""

include "screens/thresholds.pxi"
include "screens/ties.pxi"
include "screens/codes.pxi"
include "screens/piles.pxi"
include "screens/gaps.pxi"
include "screens/roughness.pxi"
include "screens/stage.pxi"
include "screens/series.pxi"
include "screens/storms.pxi"
include "screens/trend.pxi"
include "screens/order.pxi"
include "screens/dependence.pxi"
include "screens/dependence_windows.pxi"
include "screens/spans.pxi"
