"""What must not reach a user of the command line."""

import re

UNSPELT_ARGUMENT = re.compile(
    "`(budget|currency|decimal|encoding|executor|force|jobs|mechanism|payments|range|seed"
    "|time_limit|tolerance|beacon|draw_at|peak|radius|receipt|rehearsal|round|seal|value_caps"
    "|spending_limits|people(?==))(=[^`]*)?`"
)
"""An argument of the library as Python spells it, where a flag should stand."""
