"""What imputations keep so that their chains can be run on."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from jointmi.errors import SpecificationError, require_count
from jointmi.sampling.contents import Contents
from jointmi.sampling.driver import Extension, Run
from jointmi.sampling.options import RunOptions
from jointmi.sampling.pausing import Paused

_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


class Continuation:
    """The call that made some imputations, and where it left their chains.

    `repeat` takes the data, and the keywords `options` and `extension`. It builds the same sampler
    again, which is quick beside sampling. A pickle of this is None, as a saved file has none.
    """

    def __init__(
        self,
        repeat: Callable[..., Any],
        frame: pd.DataFrame,
        options: RunOptions,
        run: Run,
        paused: Paused | None,
    ) -> None:
        self._repeat, self._frame = repeat, frame.copy(deep=not _COPIES_ON_WRITE)
        self._options = copy.deepcopy(replace(options, executor=None))
        self._paused, self._warmup, self._done = paused, run.warmup, run.sweeps

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()

    def __deepcopy__(self, memo: Any) -> "Continuation":
        return self  # it never changes

    def extend(self, first: Contents, sweeps: int, **where: Any) -> Any:
        """Do as `Imputations.extend` does."""
        require_count(sweeps, "sweeps")
        options = replace(self._options, **{k: v for k, v in where.items() if v is not None})
        extension = Extension(int(sweeps), self._paused, first.trace, self._warmup, self._done)
        return self._repeat(self._frame, options=options, extension=extension)


def cannot_extend(imputations: Contents) -> SpecificationError:
    """Say why some imputations have no chains to run on, and what to do."""
    if imputations.model is None:
        return SpecificationError(
            "These imputations were made elsewhere, so there are no chains to extend."
        )
    return SpecificationError(
        "These imputations do not hold their chains' states. Only a result of jm.impute or of "
        "extend does, in the session that made it: extend that before you save, pickle, join, "
        "shift or assign to it. Otherwise impute again, with a longer `warmup` and `thin`."
    )
