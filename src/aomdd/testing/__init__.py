"""Tools for testing semirings, plugins and programs that use aomdd. They need Hypothesis.

`check_semiring`, in `checks`, property-tests a semiring. It tests the algebraic laws in `laws`, and
draws random models from the Hypothesis strategies in `strategies`. `answers` pairs each query's
result with that of `BruteForce`, in `reference`, and `as_code` prints a failing example as a
program. `other_plugins` tests orderings and reduction rules, and `canonicity` tests a user's model
after `rewriting` its factors. `running` has what all the checks share.
"""

from importlib.util import find_spec

from aomdd.support.errors import missing_extra

if find_spec("hypothesis") is None:
    raise ImportError(str(missing_extra("Hypothesis", "testing")))

from aomdd.semirings.base import AsValue
from aomdd.testing.canonicity import check_canonicity
from aomdd.testing.checks import check_semiring
from aomdd.testing.other_plugins import check_ordering, check_reduction
from aomdd.testing.reference import BruteForce
from aomdd.testing.strategies import evidence, models, pseudo_trees, rewrites

__all__ = [
    "AsValue",
    "BruteForce",
    "check_canonicity",
    "check_ordering",
    "check_reduction",
    "check_semiring",
    "evidence",
    "models",
    "pseudo_trees",
    "rewrites",
]
