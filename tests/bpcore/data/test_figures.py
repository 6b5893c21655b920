import pytest

from bpcore.data.figures import figure


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (17720.3, "17,720"),
        (-1234567.8, "-1,234,568"),
        (999.96, "1,000"),
        (100, "100"),
        (2.5, "2.5"),
        (0.00091234, "0.0009123"),
        (-0.0, "0"),
        (3e-17, "3e-17"),
        (float("inf"), "inf"),
    ],
)
def test_figures_are_as_people_write_them(value, text):
    assert figure(value) == text
