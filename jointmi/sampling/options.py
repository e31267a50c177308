"""The options of a run, which every verb that imputes takes and passes on as one object."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from jointmi.data.designs import Design
from jointmi.data.encoded import Encoded
from jointmi.data.encoding import Needs, as_frame, encode
from jointmi.formulas.reading import labels_named, try_formula


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The keyword arguments of `impute`, as they were given."""

    analysis: Any = None
    family: str | None = None
    design: Design = None
    m: int | None = None
    chains: int | None = None
    warmup: int | None = None
    thin: int | None = None
    seed: Any = None
    exclude: Any = ()
    kinds: Mapping[Hashable, str] | None = None
    transform: Mapping[Hashable, str] | None = None
    censored: Mapping[Hashable, Any] | None = None
    applies: Mapping[Hashable, Any] | None = None
    by: Any = None
    subject: Hashable = None
    time: Hashable = None
    n_jobs: int | None = None
    executor: Any = None
    progress: bool | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "RunOptions":
        """Pick the options out of a verb's arguments, which must include every one."""
        return cls(**{option.name: arguments[option.name] for option in fields(cls)})

    def without_analysis(self) -> "RunOptions":
        """Return the same options without the analysis."""
        return replace(self, analysis=None, family=None)

    def encode(self, data: Any, needs: Needs) -> Encoded:
        """Check and encode a table, for a model with those needs."""
        return encode(
            data,
            self.design,
            needs=needs,
            exclude=self.exclude,
            kinds=self.kinds,
            transform=self.transform,
            censored=self.censored,
            applies=self.applies,
            subject=self.subject,
            analysed=self.analysed(as_frame(data).columns),
        )

    def analysed(self, labels: Collection[Hashable]) -> list[Hashable]:
        """Return the columns that the analysis names. A dot names none."""
        texts = self.analysis if isinstance(self.analysis, list | tuple) else [self.analysis]
        formulas = (try_formula(text, labels, labels) for text in texts if isinstance(text, str))
        return labels_named([name for f in formulas if f for name in f.columns], labels)
