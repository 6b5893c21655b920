"""Load a model from its bytes, and judge it on a stage's table of rows."""

import tempfile
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from bpcore import PotentialOutcomeBounds, evaluation
from tasks.io.study.roles import Roles


@lru_cache(maxsize=1)
def model_from(model_file: bytes) -> PotentialOutcomeBounds:
    """Loaded once in each process, however many parts it is given."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.bp")
        path.write_bytes(model_file)
        return PotentialOutcomeBounds.load(path)


def evaluate_rows(
    model: PotentialOutcomeBounds, roles: Roles, rows: pd.DataFrame, **instead: Any
) -> evaluation.Evaluation:
    return evaluation.evaluate(model, **_arguments(roles, rows) | instead)


def judge_rows(
    model: PotentialOutcomeBounds, roles: Roles, rows: pd.DataFrame, **instead: Any
) -> evaluation.JudgedModel:
    return evaluation.judge_rows(model, **_arguments(roles, rows) | instead)


def _arguments(roles: Roles, rows: pd.DataFrame) -> dict[str, Any]:
    return roles.given(rows) | {"potential_outcomes": roles.true_outcomes(rows)}
