"""Names within MLflow that are also read without it."""

CHAMPION = "champion"
# A tag of a version that is not to be served, of a run that won, and a note on a registered model.
VERDICT, PROMOTED, HAD_CHAMPION = "bp.verdict", "bp.promoted", "had_champion"
# A run's logged model, the folder within its `data`, and the whole path to that.
MODEL_FOLDER, DATA_FOLDER = "model", "bounds"
SERVED_FOLDER = f"{MODEL_FOLDER}/data/{DATA_FOLDER}"
