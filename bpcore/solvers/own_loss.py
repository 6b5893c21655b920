"""A user's own loss: checked, then rewritten so that the outcome's units do not reach Clarabel.

cvxpy gives each nonlinear term variables of its own, as large as the term's argument. With widths
in the hundreds, a cube is already beyond Clarabel. So f(x) becomes s^k f(x / s), which is equal for
any f of degree k, with s the size that x takes at ordinary widths.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.pnorm import Pnorm

from bpcore.errors import InputError
from bpcore.numerics.arrays import Floats

EXAMPLE = "such as `lambda widths, weights: weights @ cvxpy.huber(widths)`"
# In standard deviations of the outcome. A term may vanish at any one, so they are taken in pairs.
ORDINARY_WIDTHS = ((1.0, 4.0), (16.0, 64.0))
DEGREE_ONE = (cp.maximum, cp.minimum, cp.abs, cp.max, cp.min, cp.norm1, cp.norm_inf, Pnorm)
# These classes have other names in other versions of cvxpy.
POWER, HUBER = type(cp.square(0.0)), type(cp.huber(0.0))


def own_loss(loss: Callable[[Any, Floats], Any], widths: Any, weights: Floats) -> Any:
    """The loss of these widths as a convex scalar; InputError if it is not one."""
    try:
        value = loss(widths, weights.copy())
    except Exception as error:
        raise InputError(
            f"The loss failed on the widths ({type(error).__name__}: {error}). "
            f"Write it with cvxpy's functions, {EXAMPLE}."
        ) from error
    if not isinstance(value, cp.Expression) or not value.is_scalar():
        raise InputError(f"The loss must return one scalar cvxpy expression, {EXAMPLE}.")
    if not value.is_convex():
        raise InputError(f"The loss is not convex by cvxpy's rules. Use one that is, {EXAMPLE}.")
    return cp.sum(value)


@np.errstate(all="ignore")
def ordinary_size(terms: list[Any], differences: list[Any]) -> float:
    """The terms' largest magnitude at ordinary widths. Each difference ends in its intercept."""
    for pair in ORDINARY_WIDTHS:
        sizes = [0.0]
        for width in pair:
            for difference in differences:
                difference.value = np.append(np.zeros(difference.size - 1), width)
            # A term with a variable of the user's own has no value yet.
            sizes += [np.abs(value).max() for term in terms if (value := term.value) is not None]
        if 0 < max(sizes) < np.inf:
            return float(max(sizes))
    return 1.0


def balanced(term: Any, differences: list[Any]) -> Any:
    """An equal expression in which each homogeneous function has arguments near one."""
    if term.is_affine() or not isinstance(term, cp.atoms.atom.Atom):
        return term
    inner = [balanced(argument, differences) for argument in term.args]
    if isinstance(term, (*DEGREE_ONE, cp.sum_largest)):
        size = ordinary_size(inner, differences)
        return size * term.copy([argument / size for argument in inner])
    if not isinstance(term, (POWER, HUBER, cp.quad_over_lin)):
        return term.copy(inner)
    size = ordinary_size(inner[:1], differences)
    if isinstance(term, HUBER):
        return size**2 * cp.huber(inner[0] / size, term.M.value / size)
    degree = float(term.p.value) if isinstance(term, POWER) else 2
    return size**degree * term.copy([inner[0] / size, *inner[1:]])
