import threading

import pytest

from bpcore.fitted import model
from bpcore.numerics.cores import for_each, using_cores
from bpcore.solvers import native


def thread(_):
    return threading.get_ident()


def test_pieces_run_at_the_same_time_and_keep_their_order():
    together = threading.Barrier(2, timeout=30)
    with using_cores(2):
        assert for_each(lambda n: (together.wait(), n)[1], range(4)) == [0, 1, 2, 3]


def test_one_core_is_the_default_and_a_callers_choice_is_inherited():
    assert set(for_each(thread, range(3))) == {thread(0)}
    with using_cores(2), using_cores(None):
        assert thread(0) not in for_each(thread, range(3))
        with using_cores(1):
            assert set(for_each(thread, range(3))) == {thread(0)}


def test_an_error_in_a_piece_reaches_the_caller():
    with using_cores(2), pytest.raises(ZeroDivisionError):
        for_each(lambda n: 1 / n, range(3))


@pytest.mark.usefixtures("short_search")
def test_n_jobs_changes_no_digit(draw, fit, monkeypatch):
    # So that these few rows are also solved and predicted in pieces.
    monkeypatch.setattr(model, "_CHUNK_ROWS", 64)
    monkeypatch.setattr(native, "working_size", lambda problem: 40)
    train = draw("heteroskedastic", 240)
    fits = (fit(train, kernel="boosted", loss="linf", n_jobs=n) for n in (1, 3))
    one, three = (each.predict_table(train.X) for each in fits)
    assert one.equals(three)
