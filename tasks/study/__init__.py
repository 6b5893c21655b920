"""A study: its file, its rows and their split. Nothing here imports Prefect or MLflow."""
