"""The rows of the built-in studies. Plain functions: nothing here imports Prefect or MLflow."""
