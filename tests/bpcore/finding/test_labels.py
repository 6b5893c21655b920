import pytest

from bpcore.finding.labels import Labels

LABELS = Labels(
    {
        "wt": {"label": "weight", "unit": "kg"},
        "sex": {"values": {"0": "male", "1": "female"}},
        "site": {"label": "hospital", "values": {"a": "North", "B": "South"}},
        "x (raw)": {"label": r"score \1"},
    }
)


@pytest.mark.parametrize(
    ("words", "labelled"),
    [
        ("wt over 80 and sex = 1", "weight (kg) over 80 and sex = female"),
        ("sex = 0.0 and wt = 70, unless flagged", "sex = male and weight = 70 kg, unless flagged"),
        ("site = a, b or c", "hospital = North, South or c"),
        (
            "site other than a (as with wt under 5)",
            "hospital other than North (as with weight (kg) under 5)",
        ),
        (
            "anything but (sex = 1 and wt over 3)",
            "anything but (sex = female and weight (kg) over 3)",
        ),
        ("x (raw) under 2", r"score \1 under 2"),
        ("wt gain over 2 and ward = wt", "wt gain over 2 and ward = wt"),
        ("everyone", "everyone"),
    ],
)
def test_a_rule_is_put_in_the_readers_words(words, labelled):
    assert LABELS.rule(words, ["wt gain", "ward"]) == labelled
