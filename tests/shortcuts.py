"""A cheaper fit, for tests whose point is not which candidate wins."""

from contextlib import contextmanager
from dataclasses import replace

import pytest


@contextmanager
def shortened_search():
    """Every stage still runs, but on two learners, two candidates a family and one penalty.

    It holds in this process only, so never compare such a fit with one made in another.
    """
    from bpcore.bounds.grid import choose_families

    def thinned(family):
        even = [(lower, upper) for lower, upper in family.tails if lower == upper]
        return replace(family, stiffnesses=family.stiffnesses[:1], tails=(even[0], even[-1]))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "bpcore.bounds.search.choose_families",
            lambda *given: [thinned(family) for family in choose_families(*given)],
        )
        patch.setattr("bpcore.nuisance.propensity._INVERSE_PENALTIES", (1.0,))
        patch.setattr("bpcore.learners.location_scale._smooth_members", lambda *_: [])
        yield
