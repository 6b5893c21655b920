import pytest

from tasks.io.tables.leaks import leak_warning
from tasks.ops.tracking.flow_summary import describe
from tasks.ops.tracking.registry import Registry
from tasks.ops.tracking.runs import start_run


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("leak", [("wt82_71",), ("before", "after")])
def test_a_leak_is_said_first(leak, named):
    warning = leak_warning(leak, named)
    sides = {"champion": None, "challenger": {"a_b": {"fcr": 0.05, "mean_width": 2.5, "rows": 60}}}
    assert describe("Promoted.", ["Overlap is poor.", warning], sides).split("\n\n") == [
        f"Warning: {warning}",
        "Promoted.",
        "Warning: Overlap is poor.",
        "- Challenger, arm a_b: FCR 0.050, mean width 2.5, on 60 outcomes",
    ]


def test_a_long_description_fits_the_registrys_column_and_ends_at_a_word(home):
    with start_run("clinic", "a run", "study") as run:
        run.describe(describe("Trained.", ["a@b " * 100] * 20, {}))
        Registry(run.client, "clinic").register(run, {})
    described = run.client.get_model_version("clinic", "1").description
    assert 4900 < len(described) <= 5000 and described.endswith(" a&#64;b …")
