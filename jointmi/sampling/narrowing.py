"""A few columns of a wide table's imputations, at a cost that does not grow with its width."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from jointmi.data.censoring import limit_columns
from jointmi.notes import as_note
from jointmi.sampling.contents import collect_draws
from jointmi.sampling.imputations import Imputations, assumptions_of, filled_columns, shape_of


class Narrower:
    """Cuts imputations down to some columns. The result has no trace, and only their notes."""

    def __init__(self, imputations: Imputations) -> None:
        self._whole, self._assumed = imputations, assumptions_of(imputations)
        self._places = {label: j for j, label in enumerate(imputations.data.columns)}
        self._excluded = set(self._assumed.excluded)
        self._notes = list(map(as_note, imputations.notes))
        self._model = None if imputations.model is None else str(imputations.model)

    def __call__(self, labels: Iterable[Hashable]) -> Imputations:
        """Keep some columns, with their limits, filter questions and inputs."""
        whole, assumed, kept = self._whole, self._assumed, self._with_companions(labels)

        def own(by_label: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
            return {label: by_label[label] for label in kept if label in by_label}

        data = whole.data.take([self._places[label] for label in kept], axis=1)
        data.attrs = {}
        each = own(filled_columns(whole)).items()
        drawn = [(label, f, whole.draws.variables[f.name].data) for label, f in each]
        filled, draws = collect_draws(data, drawn, *shape_of(whole))
        columns = {
            label: how
            if how.predictors is None
            else replace(how, predictors=tuple(k for k in kept if k in how.predictors))
            for label, how in own(assumed.columns).items()
        }
        narrow = replace(
            assumed,
            columns=columns,
            excluded=tuple(label for label in kept if label in self._excluded),
            censored=own(assumed.censored),
            applies={k: rule for k, rule in assumed.applies.items() if k in kept},  # in their order
            assigned=own(assumed.assigned),
            dtypes=own(assumed.dtypes),
        )
        return Imputations(
            data=data,
            draws=draws,
            _filled=filled,
            model=self._model,
            design=whole.design,
            notes=tuple(n for n in self._notes if not n.columns or n.columns[0] in kept),
            _assumptions=narrow,
        )

    def _with_companions(self, labels: Iterable[Hashable]) -> dict[Hashable, None]:
        assumed, waiting, found = self._assumed, list(labels), set()
        while waiting:
            if (label := waiting.pop()) in found:
                continue
            found.add(label)
            if label in assumed.censored:
                waiting += limit_columns({label: assumed.censored[label]})
            if label in assumed.applies:
                waiting += assumed.applies[label].gates
            if label in assumed.assigned:
                waiting += assumed.assigned[label].inputs
        return dict.fromkeys(sorted(found, key=self._places.__getitem__))
