"""The spellings of a missing value, in folded form."""

MISSING_WORDS = frozenset(
    {"", ".", "?", "--", "\N{EN DASH}", "\N{EM DASH}", "\\n", "missing", "(missing)", "(blank)"}
    | {"na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "(null)", "#n/a", "#na", "#null!"}
)

# These can be labels ("None" is an arm, "-" a test result), but are never numbers or dates.
MISSING_NUMBERS = MISSING_WORDS | {"-", "..", "none", "unknown", "-nan", "not available"}
