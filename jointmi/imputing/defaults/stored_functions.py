"""Columns that are functions of others: the default recomputes them; other models get a warning."""

from collections.abc import Collection, Hashable
from dataclasses import replace

from jointmi.data.dependence import Relation
from jointmi.data.encoded import Encoded
from jointmi.data.relations import find_relations
from jointmi.errors import clauses
from jointmi.formulas.reading import labels_named, try_formula
from jointmi.sampling.assumptions import Assumptions
from jointmi.sampling.protocol import Model, derived_of, factors_of


def relations_beside(encoded: Encoded, outcomes: Collection[Hashable]) -> list[Relation]:
    """Return those that a model of some outcomes could follow, which leave the outcomes alone."""
    return [r for r in find_relations(encoded, outcomes) if set(outcomes).isdisjoint(r.inputs)]


def note_recomputed(encoded: Encoded) -> None:
    """Say which relations the default follows."""
    for label, expression, inputs in encoded.relations:
        encoded.note(
            f"{label!r} is {expression} wherever it is observed, so it is recomputed from "
            "the imputed values and not drawn.",
            code="recomputed",
            columns=[label, *inputs],
        )


def as_option(relations: list[Relation]) -> dict[Hashable, str]:
    """Write relations as the option `derived`."""
    return {relation.label: relation.expression for relation in relations}


def with_main_effects(assumed: Assumptions) -> Assumptions:
    """Record that the default's own expressions, unlike a user's, let it reflect nothing more."""
    columns = {
        label: replace(how, reflects="lines") if how.reflects == "anything" else how
        for label, how in assumed.columns.items()
    }
    return replace(assumed, columns=columns)


def warn_if_drawn(encoded: Encoded, model: Model) -> None:
    """Name the relations that a model would break, before it samples."""
    texts, labels = getattr(model, "formula", ()), encoded.frame.columns
    formulas = [
        try_formula(t, labels, labels) for t in ([texts] if isinstance(texts, str) else texts)
    ]
    outcomes = labels_named([k for f in formulas if f for k in f.outcome_columns], labels)
    found = [r for r in relations_beside(encoded, outcomes) if r.label not in derived_of(model)]
    if not found:
        return
    said = clauses([f"{r.label!r} is {r.expression}" for r in found], 4, "columns")
    option = f"derived={as_option(found)!r}"
    remedy = f"Add {option} to the model" if hasattr(model, "derived") else f"Use jm.FCS({option})"
    remedy += ", or name no model"
    if factors_of(model):  # the table is too wide for a model that has `derived`
        remedy = f"Pass exclude={[r.label for r in found]!r}, and make it afterwards with .assign()"
    encoded.note(
        f"Wherever it is observed, {said}. The model draws such a column by itself, so imputed "
        f"rows break the relation, and the chains may mix slowly. {remedy}.",
        code="stored_function",
        columns=dict.fromkeys(label for r in found for label in (r.label, *r.inputs)),
        warning=True,
    )
