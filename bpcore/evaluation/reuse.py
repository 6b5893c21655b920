"""Tell training rows that are offered as test rows, on which any model looks too good.

A new row equals a training row that has no twin about as often as a training row has exactly one
(Good, 1953). Only far more such matches than that are refused. Matches to rows with twins prove
nothing, since the new rows may just be of a commoner kind.
"""

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from bpcore.data.table import Data
from bpcore.errors import InputError
from bpcore.evaluation.misses import JudgedModel
from bpcore.evaluation.training import Training

# The chance of refusing new rows; and by judgement, the least share of them that matters.
_FALSE_ALARM, _LEAST_SHARE = 1e-6, 0.02
# Other people may match a few times as often. But whatever a value's probability, a sample holds it
# exactly once with a chance of at most 1 / e.
_OTHER_PEOPLE, _MOST_CHANCE = 3, 0.4
# With fewer rows, a few covariates' values could agree by chance under the same labels.
_FEWEST_LABELLED = 30


def check_new(judged: JudgedModel, index: pd.Index, training: Training | None) -> None:
    """Without `training`, all that is known of those rows is the outcomes that the model keeps."""
    data, forecast = judged.rows.data, judged.prediction.model.forecast
    count = 0
    if training is not None:
        known, given = _row_keys(training.weighting.rows.data), _row_keys(data)
        count = _beyond_chance(known, given) or _under_one_label(known, given, training, index)
    if not count and forecast is not None:
        # The outcomes still tell, where a covariate has been rounded or filled in since.
        held, seen = forecast.held_out, data.seen
        count = _beyond_chance(_keys(held.arm, held.y), _keys(data.arm[seen], data.y[seen]))
    if count:
        raise InputError(
            f"{count:,} of these {len(data):,} rows match rows that trained the model, and on "
            "those the bounds would look better than they are. Give only rows that were set "
            "aside before `fit`, as by train_test_split. `summary()` needs no test rows."
        )


def _keys(*columns: np.ndarray) -> np.ndarray:
    # Adding 0 makes one of the two zeros.
    table = pd.DataFrame(np.column_stack(columns) + 0.0)
    return pd.util.hash_pandas_object(table, index=False).to_numpy()


def _row_keys(data: Data) -> np.ndarray:
    return _keys(data.X, data.arm, np.nan_to_num(data.last_known, nan=np.inf))


def _beyond_chance(known: np.ndarray, given: np.ndarray) -> int:
    values, counts = np.unique(known, return_counts=True)
    pairs, matched = (counts == 2).sum(), int(np.isin(given, values[counts == 1]).sum())
    chance = min(_OTHER_PEOPLE * 2 * (pairs + 1 + 2 * np.sqrt(pairs)) / len(known), _MOST_CHANCE)
    if not matched or matched < (chance + _LEAST_SHARE) * len(given):
        return 0
    # One lone row that many new rows happen to equal is one coincidence.
    distinct = int(np.isin(values[counts == 1], given).sum())
    is_reuse = bdtrc(distinct - 1, len(given), chance) < _FALSE_ALARM
    return int(np.isin(given, known).sum()) * bool(is_reuse)


def _under_one_label(
    known: np.ndarray, given: np.ndarray, training: Training, index: pd.Index
) -> int:
    """Where most rows have twins, as with a few categories, only their labels tell them apart."""
    if not training.index.is_unique:
        return 0
    place = training.index.to_flat_index().get_indexer(index.to_flat_index())
    same = known[place[place >= 0]] == given[place >= 0]
    return len(same) * bool(len(same) >= _FEWEST_LABELLED and same.all() and np.ptp(given) > 0)
