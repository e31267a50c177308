"""The compiled Metropolis update of the values w that sets share.

Each set's missing values are proposed from the set model, and accepted on the likelihood of its
rows. The random intercepts move with them, by the change in their conditional mean. For a normal
response that is the same as integrating them out.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from jointmi.joint.data_layout import Layout
from jointmi.joint.normal_regression import Equations
from jointmi.joint.random_effects import Effects
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import add_scaled, cholesky, dot, fill, solve_lower, solve_upper


class SetValues(NamedTuple):
    """The set model's data, with one column of `z` for each set."""

    z: np.ndarray
    codes: np.ndarray  # (response, set): level numbers, imputed ones too
    incomplete: np.ndarray  # the sets that have missing values
    previous_z: np.ndarray  # (variable, incomplete set): before the proposal
    previous_codes: np.ndarray
    drawn: np.ndarray  # (missing value): as the columns encode them
    level_numbers: np.ndarray  # (response, code): the level's number
    cells: np.ndarray  # a cell of the whole table, and the place of its value in `drawn`


class Change(NamedTuple):
    """The rows of the incomplete sets, on two sides: before a proposal, and after."""

    first: int  # the first of the row model's terms that stand for w
    terms: np.ndarray  # for each: its response; its level's number, or else -1; its row of z
    shares: np.ndarray  # the mean that is taken from each, if it is a dummy
    members: np.ndarray
    member_set: np.ndarray  # (member): its incomplete set
    groups: np.ndarray  # (incomplete set): its place among the random intercepts, if there are any
    rows: np.ndarray  # (side, variable, member)
    u: np.ndarray  # (side, effect, incomplete set)
    log_ratio: np.ndarray  # (incomplete set): of the densities after and before
    slopes: np.ndarray  # (term of w, effect)
    shift: np.ndarray  # (incomplete set, effect): in the means of its rows
    line: np.ndarray  # (member): scratch


@inner
def keep_previous(values: SetValues) -> None:
    """Keep the incomplete sets as they are, in case a proposal is rejected."""
    for g in range(values.incomplete.size):
        for a in range(len(values.z)):
            values.previous_z[a, g] = values.z[a, values.incomplete[g]]
        for j in range(len(values.codes)):
            values.previous_codes[j, g] = values.codes[j, values.incomplete[g]]


@inner
def read_levels(values: SetValues, layout: Layout) -> None:
    """Take the levels that were drawn as if they were observed."""
    for j in range(len(values.codes)):
        codes, level_numbers = values.codes[j], values.level_numbers[j]
        if layout.n_levels[j]:
            for at in range(layout.missing_start[j], layout.missing_start[j + 1]):
                codes[layout.missing_rows[at]] = level_numbers[int(values.drawn[at])]


@inner
def spread_cells(values: SetValues, cells: np.ndarray) -> None:
    """Give each cell the value that was drawn for its set."""
    for c in range(len(values.cells)):
        cells[values.cells[c, 0]] = values.drawn[values.cells[c, 1]]


@inner
def _put_terms(values: SetValues, change: Change) -> None:
    for t in range(len(change.terms)):
        j, level, a = change.terms[t, 0], change.terms[t, 1], change.terms[t, 2]
        for i in range(change.members.size):
            at = values.incomplete[change.member_set[i]]
            value = values.z[a, at] if level < 0 else 1.0 * (values.codes[j, at] == level)
            change.rows[1, change.first + t, i] = value - change.shares[t]


@inner
def gather_rows(values: SetValues, change: Change, z: np.ndarray) -> None:
    """Gather the members' rows as they are, and as they would be."""
    for a in range(len(z)):
        for i in range(change.members.size):
            change.rows[0, a, i] = change.rows[1, a, i] = z[a, change.members[i]]
    _put_terms(values, change)
    fill(change.log_ratio, 0.0)


@inner
def shift_intercepts(
    change: Change,
    equations: Equations,
    effects: Effects,
    logits: np.ndarray,
    information: np.ndarray,
) -> None:
    """Move the random intercepts with w, and add the change in their prior to the log ratio."""
    count, levels = len(effects.values), information.size
    n_terms, factor, vector = len(equations.gram) - count, effects.factor, effects.vector
    for t in range(len(change.terms)):
        term, slopes = change.first + t, change.slopes[t]
        for k in range(levels):
            slopes[k] = logits[k * n_terms + term]
        for k in range(levels, count):
            weights = equations.weights[k - levels]
            earlier = dot(slopes[levels:k], weights[n_terms + levels :])
            slopes[k] = -(weights[term] + earlier) / weights[n_terms + k]
    for i in range(change.members.size):
        shift = change.shift[change.member_set[i]]
        fill(shift, 0.0)
        for t in range(len(change.terms)):
            term = change.first + t
            add_scaled(shift, change.rows[1, term, i] - change.rows[0, term, i], change.slopes[t])
    for g in range(change.groups.size):
        size, before, after = effects.sizes[change.groups[g]], change.u[0], change.u[1]
        for k in range(count):
            vector[k] = 0.0
            for j in range(count):
                gained = size * information[k] if j == k < levels else 0.0
                if min(j, k) >= levels:
                    gained = size * equations.precision[n_terms + k, n_terms + j]
                factor[k, j] = effects.precision[k, j] + gained
                vector[k] += gained * change.shift[g, j]
        cholesky(factor, count)
        solve_lower(factor, vector, count)
        solve_upper(factor, vector, count)
        for k in range(count):
            before[k, g] = effects.values[k, change.groups[g]]
            after[k, g] = before[k, g] - vector[k]
        for k in range(count):
            for j in range(count):
                both = before[j, g] + after[j, g]
                change.log_ratio[g] += 0.5 * vector[k] * effects.precision[k, j] * both


@inner
def add_normal(change: Change, equations: Equations) -> None:
    """Add the likelihood of the rows' normal responses to the log ratio."""
    residuals, n_terms = change.line, change.rows.shape[1] - change.u.shape[1]
    first = change.rows.shape[1] - len(equations.weights)
    for side in range(2):
        for k in range(len(equations.weights)):
            weights, scale = equations.weights[k], (0.5 - side) / equations.variance[k]
            fill(residuals, 0.0)
            for a in range(first + k + 1):
                add_scaled(residuals, weights[a], change.rows[side, a])
                for i in range(residuals.size if a >= first else 0):
                    residuals[i] -= weights[a] * change.u[side, a - n_terms, change.member_set[i]]
            for i in range(residuals.size):
                change.log_ratio[change.member_set[i]] += scale * residuals[i] ** 2


@inner
def add_logits(
    change: Change, side: int, n_dummies: int, theta: np.ndarray, log_normaliser: np.ndarray
) -> None:
    """Add the likelihood of the rows' categories, on one side, to the log ratio."""
    rows, logits, sign = change.rows[side], change.line, 2.0 * side - 1.0
    n_terms = len(rows) - change.u.shape[1]
    for k in range(n_dummies):
        fill(logits, 0.0)
        for a in range(n_terms):
            add_scaled(logits, theta[k * n_terms + a], rows[a])
        for i in range(logits.size):
            g = change.member_set[i]
            change.log_ratio[g] += sign * rows[n_terms + k, i] * (logits[i] + change.u[side, k, g])
    for i in range(logits.size):
        change.log_ratio[change.member_set[i]] -= sign * log_normaliser[i]


@inner
def accept_or_reject(rng: Generator, values: SetValues, change: Change, u: np.ndarray) -> None:
    """Accept or reject each set's proposal."""
    for g in range(values.incomplete.size):
        if rng.standard_exponential() > -change.log_ratio[g]:
            for k in range(len(u)):
                u[k, change.groups[g]] = change.u[1, k, g]
            continue
        for a in range(len(values.z)):
            values.z[a, values.incomplete[g]] = values.previous_z[a, g]
        for j in range(len(values.codes)):
            values.codes[j, values.incomplete[g]] = values.previous_codes[j, g]


@inner
def copy_to_rows(
    values: SetValues, change: Change, z: np.ndarray, equations: Equations, sums: np.ndarray
) -> None:
    """Copy w into the row model's predictors, and renew its fixed products and `sums` by set."""
    _put_terms(values, change)
    for t in range(change.first, change.first + len(change.terms)):
        for g in change.groups:
            sums[t, g] = 0.0
        for i in range(change.members.size):
            z[t, change.members[i]] = change.rows[1, t, i]
            if change.groups.size:
                sums[t, change.groups[change.member_set[i]]] += change.rows[1, t, i]
    for t in range(change.first, change.first + len(change.terms)):
        for other in range(len(z)):
            a, b = max(t, other), min(t, other)
            equations.fixed_gram[a, b] = dot(z[a, : equations.first_change[a]], z[b])
