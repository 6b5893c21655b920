"""How the paper fits its models."""

PAPER_PROTOCOL = {
    "propensity_model": "logistic",
    "propensity_fit": "holdout",
    "calibration": "paper",
}
