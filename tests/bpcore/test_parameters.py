import inspect
from dataclasses import dataclass

import numpy as np
import pytest
import typer
from sklearn.base import clone
from typer.testing import CliRunner

from bpcore import InputError, PotentialOutcomeBounds
from bpcore.parameters import Parameters
from bpcore.parameters.declaring import declare, declared
from bpcore.parameters.kinds import Kind, Label, share
from bpcore.solvers import SOLVERS
from bpcore.solvers.program import LOSSES
from flows.commands.flags import given, with_flags
from tasks.io.study.keys import ColumnKeys, DecisionKeys, ReadKeys
from tasks.io.study.schema import _section


def test_only_the_fcr_is_positional():
    first, *rest = inspect.signature(PotentialOutcomeBounds).parameters.values()
    assert (first.name, first.kind) == ("fcr", first.POSITIONAL_OR_KEYWORD)
    assert {one.kind for one in rest} == {first.KEYWORD_ONLY}
    model = clone(PotentialOutcomeBounds(0.2, side="lower"))
    assert repr(model) == "PotentialOutcomeBounds(fcr=0.2, side='lower')"


def test_everything_declared_is_described():
    for cls in (Parameters, ColumnKeys, DecisionKeys, ReadKeys):
        assert all(one.description.endswith(".") for one in declared(cls))
    for name in PotentialOutcomeBounds().get_params():
        assert f"\n{name} : " in PotentialOutcomeBounds.__doc__


def test_the_declared_choices_are_those_of_the_solvers():
    words = {one.name: one.kind.written for one in declared(Parameters)}
    assert (words["loss"].__args__, words["solver"].__args__) == (LOSSES, SOLVERS)


def test_numpy_values_are_taken_as_plain_ones():
    given = {"coupled": np.True_, "fcr": np.float32(0.5), "outcome_range": np.array([0, 9])}
    settings = PotentialOutcomeBounds(**given).settings()
    assert (settings.fcr, settings.outcome_range) == (0.5, (0, 9))
    assert settings.coupled is True


@dataclass
class Invented:
    portion: float = declare(0.5, share("0.2"), "SHARE")
    """How much. More is said to those who ask Python."""
    tag: tuple[str, ...] = declare((), Kind(tuple[Label, ...]), "TAG")
    """Which tags."""


def test_one_declaration_gives_a_check_a_key_and_a_flag():
    keys, app, seen = declared(Invented), typer.Typer(rich_markup_mode=None), []

    @app.command()
    @with_flags(keys)
    def command(**flags):
        seen.append(_section("Invented", Invented)(**given(keys, flags)).model_dump())

    CliRunner().invoke(app, ["--tag", "1", "--tag", "a,b"], catch_exceptions=False)
    assert seen == [{"portion": 0.5, "tag": ("1", "a,b")}]
    assert "How much. Default: 0.5." in CliRunner().invoke(app, ["--help"]).output
    assert "less than 1" in str(CliRunner().invoke(app, ["--portion", "2"]).exception)
    with pytest.raises(InputError, match=r"portion is 2\. Use a share between 0 and 1"):
        keys[0].check(2)
