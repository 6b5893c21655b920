"""Load a model from its bytes, and judge it on a stage's table of rows."""

import tempfile
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bpcore import evaluation
from bpcore.codec.model_file import read_model
from bpcore.storage.pyfunc import ServedModel
from tasks.io.study.roles import Roles

if TYPE_CHECKING:
    from bpcore import PotentialOutcomeBounds


@lru_cache(maxsize=1)
def _stored_in(model_file: bytes) -> Any:
    """Read once in each process, however many parts it is given."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.bp")
        path.write_bytes(model_file)
        return read_model(path)


def served_from(model_file: bytes, *, only_to_score: bool = False) -> ServedModel:
    return ServedModel.of_stored(_stored_in(model_file), only_to_score=only_to_score)


def model_from(model_file: bytes) -> "PotentialOutcomeBounds":
    """Of several outcomes, the first's."""
    return served_from(model_file).model


def evaluate_rows(
    model: "PotentialOutcomeBounds", roles: Roles, rows: pd.DataFrame, **instead: Any
) -> evaluation.Evaluation:
    return evaluation.evaluate(model, **_arguments(roles, rows) | instead)


def judge_rows(
    model: "PotentialOutcomeBounds", roles: Roles, rows: pd.DataFrame, **instead: Any
) -> evaluation.JudgedModel:
    return evaluation.judge_rows(model, **_arguments(roles, rows) | instead)


def _arguments(roles: Roles, rows: pd.DataFrame) -> dict[str, Any]:
    return roles.given(rows) | {"potential_outcomes": roles.true_outcomes(rows)}
