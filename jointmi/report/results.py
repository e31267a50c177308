"""The results that a report is given."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jointmi.pooling import Pooled
from jointmi.pooling.joint_tests import JointTest
from jointmi.pooling.subgroups import EffectsBy, origin_of
from jointmi.tables.footnotes import TREND
from jointmi.tables.paper import Table, readings_in


class Results(NamedTuple):
    """What is shown. `fits` are all those among it that analyse the reported imputations."""

    analyses: Sequence[Pooled | EffectsBy] = ()
    tables: Sequence[Table] = ()
    tests: Sequence[tuple[str, JointTest]] = ()
    fits: Sequence[Pooled] = ()
    labels: Any = None

    @property
    def methods(self) -> set[str]:
        """The methods of the tests: "D1", "D2", "D3" or "trend"."""
        subgroups = [one.heterogeneity for one in self.analyses if isinstance(one, EffectsBy)]
        tabled = (r.blocks.values() for table in self.tables for r in readings_in(table))
        lines = (line for own in tabled for b in own for line in [b.first, *b.lines.values()])
        return {
            *(test.method for test in [*subgroups, *(test for _, test in self.tests)]),
            *("trend" if line.label == TREND else "D1" for line in lines if line.kind == "test"),
        }


def fit_behind(analysis: Pooled | EffectsBy) -> Pooled:
    """Return a pooled fit, or the one that some effects by subgroup were taken from."""
    return analysis if isinstance(analysis, Pooled) else origin_of(analysis)[0]
