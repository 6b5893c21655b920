"""Names within MLflow that are also read without it."""

CHAMPION = "champion"
# A tag of a version that is not to be served, of a run that won, and a note on a registered model.
VERDICT, PROMOTED, HAD_CHAMPION = "bp.verdict", "bp.promoted", "had_champion"
# A tag of a run that warned of a leak, and of its version.
LEAK = "bp.leak"
# MLflow's own tags: a description, and the versions that its pages list for a logged model.
DESCRIPTION, VERSIONS = "mlflow.note.content", "mlflow.modelVersions"
# A run's logged model, the folder within its `data`, and the whole path to that.
MODEL_FOLDER, DATA_FOLDER = "model", "bounds"
SERVED_FOLDER = f"{MODEL_FOLDER}/data/{DATA_FOLDER}"
