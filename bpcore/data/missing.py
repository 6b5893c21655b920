"""The spellings of a missing value, in folded form."""

import re

from bpcore.data.names import fold

MISSING_WORDS = frozenset(
    {"", ".", "?", "--", "\N{EN DASH}", "\N{EM DASH}", "\\n", "missing", "(missing)", "(blank)"}
    | {"na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "(null)", "#n/a", "#na", "#null!"}
)

# These can be labels ("None" is an arm, "-" a test result), but are never numbers or dates.
MISSING_NUMBERS = MISSING_WORDS | {"-", "..", "none", "unknown", "-nan", "not available"}
_NO_ANSWER = re.compile(
    r"refus\w+.*|declined.*|(do not|don.?t) know.*|dk|no (answer|response|data)|missing.*"
    r"|not (applicable|answered|asked|assessed|done|known|recorded|stated)|inapplicable"
    r"|lost to follow.?up|prefer not to .+|(can.?t|cannot) (say|tell|remember)"
)


def says_no_answer(label: str) -> bool:
    """ "None" does not, since it is the low end of a scale."""
    return fold(label) in MISSING_NUMBERS - {"none"} or bool(_NO_ANSWER.fullmatch(fold(label)))
