"""One table and its model: what the pipeline builds, samples and decodes."""

from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from jointmi.data.columns import Filled
from jointmi.data.designs import Matched, group_label
from jointmi.errors import listing
from jointmi.imputing import checks, defaults, shifted
from jointmi.imputing.defaults import stored_functions
from jointmi.sampling.assumptions import Assumptions, Functions, Imputed
from jointmi.sampling.driver import RunPlan
from jointmi.sampling.monitors import Monitors
from jointmi.sampling.options import RunOptions
from jointmi.sampling.protocol import Model, Sampler, build_sampler, leaves_matching_open, needs_of

Draws = Iterable[tuple[Hashable, Filled, np.ndarray]]


class Task:
    """A table, encoded for the named model or for the default with the given `matching`.

    After `build`, there is a `sampler` unless there is nothing to sample.
    """

    sampler: Sampler | None
    assumed = Assumptions()

    def __init__(
        self, frame: pd.DataFrame, model: Model | None, options: RunOptions, matching: str | None
    ) -> None:
        self._named = model is not None
        self.encoded, self.model, self.sampler = (
            defaults.prepare(frame, options, matching)
            if model is None
            else (options.encode(frame, needs_of(model)), model, None)
        )

    def build(self) -> None:
        """Build the sampler, record what it assumes, and warn of what the data put in doubt."""
        encoded, design = self.encoded, self.encoded.design
        if encoded.incomplete:
            if isinstance(design, Matched) and leaves_matching_open(self.model):
                also = f" and the variables {listing(design.on)}" * bool(design.on)
                text = f"Matching is allowed for through set membership{also}."
                encoded.note(text, code="matching", columns=design.on)
            if self._named or encoded.relations:  # the default has searched already
                stored_functions.warn_if_drawn(encoded, self.model)
            self.sampler = self.sampler or build_sampler(self.model, encoded)
            self.assumed = self.sampler.assumptions
            if encoded.relations:
                self.assumed = stored_functions.with_main_effects(self.assumed)
            checks.check_data(encoded, self.assumed)
        self.assumed = self.with_encoding(self.assumed)

    def with_encoding(self, assumed: Assumptions) -> Assumptions:
        """Complete a sampler's assumptions with what was settled before it ran."""
        encoded = self.encoded
        settled = {
            k: Imputed(c.kind, "settled", None, "anything") for k, (c, _) in encoded.known.items()
        }
        sampled = {column.label: Imputed(column.kind) for column in encoded.incomplete}
        return replace(
            assumed,
            columns=settled | sampled | dict(assumed.columns),
            excluded=tuple(encoded.carried),
            groups=group_label(encoded.design),
            transform={c.label: c.transform for c in encoded.columns if c.transform},
            functions=Functions(getattr(self.model, "derived", None) or {}),
            subject=encoded.subject,
            censored=encoded.censored,
            applies={label: skip.rule for label, skip in encoded.skips.items()},
        )

    def monitors(self) -> Monitors:
        """Return the summaries of the imputed values that the trace follows."""
        return Monitors(self.encoded)

    def finish(self, cells: np.ndarray, plan: RunPlan, judge: bool) -> Draws:
        """Finish the draws, warn if they are implausible, and decode them.

        `plan` has the lengths that were used, and a seed for this step alone. The effect of any
        shift is measured, and residuals are examined, only if asked to `judge` them.
        """
        if self.sampler is not None:
            if judge:
                shifted.check_feedback(self.encoded, self.model, cells, plan)
                rng = np.random.default_rng([plan.seed, 1])
                self.assumed = self.sampler.examine(self.assumed, rng, plan.warmup or 0)
            shifted.round_shifted(self.encoded, cells, np.random.default_rng(plan.seed))
            self.sampler.finish(cells.reshape(-1, cells.shape[-1]))
            checks.check_draws(self.encoded, cells, self.assumed)
        return self.encoded.decode(cells)
