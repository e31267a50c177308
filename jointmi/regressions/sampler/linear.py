"""The parameters of a linear regression, drawn from its cross-products.

Between two fits only a few terms change. So the cross-products of all the rows are cached, and a
fit takes off those of the rows that it leaves out.
"""

from numpy.random import Generator

from jointmi.numerics.draws import draw_variance
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.jit.dispatch import call
from jointmi.numerics.linalg import add_scaled, cholesky, copy, dot, fill, solve_lower, solve_upper
from jointmi.numerics.newton import draw_around
from jointmi.regressions.sampler.design import apply_design, shrink, store_raw, take_rows
from jointmi.regressions.sampler.random_effects import unshear
from jointmi.regressions.sampler.records import INFORMATION, Data, Regression, Scratch
from jointmi.regressions.sampler.sums import add_dots, add_products, clear, gather

_STRETCH = 4096  # rows of a term that stay in cache while the others pass


@inner
def fit_linear(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw the coefficients, the residual variance and any random effects."""
    if regression.random.size:
        take_rows(regression, scratch, regression.rows)
        fit_rows_in_hand(regression, scratch, rng)
    else:
        cross_products(regression, scratch)
        draw_from_products(regression, scratch, rng)


@inner
def fit_rows_in_hand(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Do as `fit_linear` does, for the response in `scratch.y`. The linear predictor is left."""
    fill(scratch.value[: scratch.task.rows], 1.0)
    fit_weighted_rows(regression, scratch, rng)


@inner
def fit_weighted_rows(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Do so where `scratch.value` holds each row's precision, over the typical one."""
    task, size, clustered = scratch.task, regression.width, regression.random.size > 0
    task.first, task.count = 0, 1
    if clustered:
        call(regression.calls.shear, (regression, scratch))
    copy(scratch.design[size, : task.rows], scratch.y)
    clear(scratch.products, size + 1)
    _add_rows_in_hand(regression, scratch, size + 1)
    draw_from_products(regression, scratch, rng)
    apply_design(regression, scratch, regression.state.coefficients)
    if clustered:
        unshear(regression, scratch)
        call(regression.calls.effects, (regression, scratch, rng))


@inner
def cross_products(regression: Regression, scratch: Scratch) -> None:
    """Form the fitted rows' cross-products of the design and then the `responses`."""
    data, at, size = regression.data, regression.in_gram, regression.width
    rows = regression.left_out if at.size else regression.rows
    clear(scratch.products, size + regression.responses.size)
    if at.size:
        _refresh_gram(data)
    for a in range(at.size):
        for b in range(a + 1):
            scratch.products[a, b] = data.gram[at[a], at[b]]
    take_rows(regression, scratch, rows)
    for slot in regression.responses:
        gather(data.x[slot], rows, scratch.design[size])
        size += 1
    fill(scratch.value[: rows.size], -1.0 if at.size else 1.0)
    _add_rows_in_hand(regression, scratch, size)


@inner
def _refresh_gram(data: Data) -> None:
    x, slots, gram = data.x, data.gram_slots, data.gram
    for a in range(slots.size):
        if data.stale[a]:
            fill(gram[a], 0.0)
            for start in range(0, x.shape[1], _STRETCH):
                add_dots(x[slots[a]][start : start + _STRETCH], x, slots, start, gram[a])
            for b in range(slots.size):
                gram[b, a] = gram[a, b]
            data.stale[a] = False


@inner
def _add_rows_in_hand(regression: Regression, scratch: Scratch, size: int) -> None:
    n, design = scratch.task.rows, scratch.design
    add_scaled(design[regression.width, :n], -1.0, scratch.offset[0])
    terms, weights = scratch.every[:size], scratch.value[:n]
    add_products(design, terms, 0, weights, scratch.tile, scratch.products, 0)


@inner
def draw_from_products(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw β | σ² from N(Q⁻¹Xᵀy / σ², Q⁻¹), with Q = XᵀX / σ² + the prior precision; then σ² | β.

    A few rounds cost little beside the cross-products. But a sheared design depends on σ², and so
    serves one round.
    """
    state, size, products, root = regression.state, regression.width, scratch.products, scratch.root
    mode, drawn, clusters = state.mode, state.coefficients, scratch.clusters
    clustered, unit = regression.random.size > 0, regression.residual_sd**2
    for step in range(1 if clustered else 3):
        precision = state.extras[INFORMATION]
        for a in range(size):
            mode[a] = precision * products[size, a] + (clusters.pull[a] if clustered else 0.0)
            for b in range(a + 1):
                root[a, b] = precision * products[a, b]
            root[a, a] += state.prior[a]
            if clustered:
                add_scaled(root[a, : a + 1], 1.0, clusters.stiffness[a])
        cholesky(root, size)
        solve_lower(root, mode, size)
        solve_upper(root, mode, size)
        draw_around(mode, root, drawn, rng)
        if step == 2:
            break
        squares = products[size, size]
        for a in range(size):
            fitted = 2.0 * dot(drawn[:a], products[a]) + drawn[a] * products[a, a]
            squares += drawn[a] * (fitted - 2.0 * products[size, a])
        count, squares = 1.0 * regression.rows.size, max(squares, 0.0) / unit
        variance = unit * draw_variance(rng, 1.0 / (precision * unit), squares, count)
        state.extras[INFORMATION] = 1.0 / variance
        shrink(regression, 0, rng)
    store_raw(regression, 0, drawn)
