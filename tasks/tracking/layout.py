"""Names within MLflow that are also read without it."""

CHAMPION = "champion"
# A tag of a version that is not to be served, of a run that won, and a note on a registered model.
VERDICT, PROMOTED, HAD_CHAMPION = "bp.verdict", "bp.promoted", "had_champion"
# Within a logged model's `data`.
DATA_FOLDER = "bounds"
