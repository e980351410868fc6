"""Why a window raised no alarm, and what each reason means for the control charts."""

import numpy as np

from queuewatch.stream.views import WITHHELD

REASONS = ("", *WITHHELD)
NOTHING = 0
LEARNING = REASONS.index("learning")
SCHEDULED = REASONS.index("scheduled")
RECURRING = REASONS.index("recurring")
EXPECTED = REASONS.index("expected")
BRIEF = REASONS.index("brief")
LONG_JOB = REASONS.index("long_job")
TOO_SMALL = REASONS.index("too_small")
NEW_DAY = REASONS.index("new_day")
DAILY_PATTERN = REASONS.index("daily_pattern")
WANDER = REASONS.index("wander")
REPORTED = REASONS.index("reported")
RETURNING = REASONS.index("returning")
FROZEN = REASONS.index("frozen")
AFTERMATH = REASONS.index("aftermath")
EXCUSES = SCHEDULED, RECURRING, EXPECTED  # Those that the ladder gives.

_MEANING = {
    # Reason: (the window goes on the charts, the baseline learns it)
    NOTHING: (True, True),
    LEARNING: (True, True),
    SCHEDULED: (False, False),
    RECURRING: (False, False),
    EXPECTED: (False, False),
    BRIEF: (False, False),
    LONG_JOB: (False, True),
    TOO_SMALL: (True, False),
    NEW_DAY: (True, False),
    DAILY_PATTERN: (True, False),
    WANDER: (True, True),
    REPORTED: (True, False),
    RETURNING: (True, False),
    FROZEN: (False, False),
    AFTERMATH: (False, False),
}
IS_CHARTED, IS_LEARNED = np.array([_MEANING[reason] for reason in range(len(REASONS))]).T.copy()
