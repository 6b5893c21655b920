"""Operation: servers, MLflow, scoring, retraining, monitoring, messages and erasure."""
