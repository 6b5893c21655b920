"""The pipeline's stages, and what they stand on: tables, the store, tracking and the report."""

import os

# Prefect and MLflow phone home unless told not to, and they read these on import.
PRIVATE_BY_DEFAULT = {
    "DO_NOT_TRACK": "true",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
}

for _name, _value in PRIVATE_BY_DEFAULT.items():
    os.environ.setdefault(_name, _value)
