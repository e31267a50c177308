"""Skip patterns under chained equations.

A gate is drawn with the columns behind it integrated out, by a Metropolis step that weighs its
method's draw by what those columns show. Where a column does not apply, its terms are 0, and it
remembers its last value for when it next does.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from jointmi.data.columns import Column
from jointmi.data.encoded import Encoded
from jointmi.fcs.sweep import Chain, Gates, Schedule, store, summarise
from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.silence import draw_silence


def lay_out_gates(encoded: Encoded, schedule: Schedule) -> Gates:
    """Return the arrays that a chain starts from. They are empty where no gate has gaps."""
    columns, slices = encoded.incomplete, encoded.cell_slices()
    gates = [column for column in columns if column.label in encoded.evidence]
    used, widest = bool(gates), max((gate.n_levels for gate in gates), default=0)
    links = [(c, gate, opens) for c in columns for gate, opens in encoded.links(c)]
    behind = [(gate, c) for gate in gates for c in encoded.behind(gate) if c.rows.size]
    units = schedule.recipients.size * used
    found = Gates(
        links=_pairs(columns, [link[:2] for link in links]),
        opens=np.zeros((len(links), widest + 1), bool),
        behind=_pairs(columns, behind),
        weights=np.ones((units, widest)),
        silent=np.zeros(units, bool),
        classes=np.full((len(columns), widest + 1), -1),
        levels=np.zeros((len(columns) * used, len(encoded.frame)), np.int16),
        held=np.zeros(units),
        chances=np.ones(widest),
        spare=np.zeros(len(encoded.frame) * used),
    )
    for row, (_, _, opens) in zip(found.opens, links, strict=True):
        row[: opens.size] = opens
    for gate in gates:
        j, evidence = columns.index(gate), encoded.evidence[gate.label]
        sources = schedule.sources[slices[gate]]
        found.weights[sources, : gate.n_levels], found.silent[sources] = evidence[:2]
        found.classes[j, : gate.n_levels] = evidence.classes
        found.levels[j] = np.nan_to_num(encoded.values_of(gate), nan=gate.n_levels)
    return found


def _pairs(columns: list[Column], pairs: Sequence[tuple[Column, Column]]) -> np.ndarray:
    return np.array([list(map(columns.index, pair)) for pair in pairs], np.int64).reshape(-1, 2)


@kernel
def admit(chain: Chain, schedule: Schedule, j: int, turn: int, rng: Generator) -> None:
    """Judge a round of target j's draws, and open or shut what lies behind it."""
    gates, n_levels = chain.gates, chain.stack.targets[j].n_levels
    is_gate, starts = gates.classes[j, 0] >= 0, schedule.round_starts
    if is_gate and turn == schedule.first_rounds[j]:
        first, last = starts[turn], starts[schedule.first_rounds[j + 1]]
        for r in range(first, last):
            gates.spare[r - first] = gates.levels[j, schedule.recipients[r]]
        now, classes = gates.spare[: last - first], gates.classes[j, :n_levels]
        draw_silence(rng, now, gates.silent[first:last], classes, gates.chances)
    for r in range(starts[turn], starts[turn + 1]):
        if _applies(gates, j, schedule.recipients[r]) and (
            not is_gate
            or rng.random() * _weight(gates, r, gates.held[r]) < _weight(gates, r, chain.values[r])
        ):
            gates.held[r] = chain.values[r]
    show(chain, schedule, j)
    for pair in range(len(gates.behind)):
        if gates.behind[pair, 0] == j:
            show(chain, schedule, gates.behind[pair, 1])


@kernel
def show(chain: Chain, schedule: Schedule, j: int) -> None:
    """Bring target j's values and terms into line with its gates."""
    stack, gates, stale = chain.stack, chain.gates, chain.scratch.stale
    target, cells = stack.targets[j], slice(schedule.cell_starts[j], schedule.cell_starts[j + 1])
    rows, sources = schedule.rows[cells], schedule.sources[cells]
    for i in range(rows.size):
        applies, held = _applies(gates, j, rows[i]), gates.held[sources[i]]
        gates.spare[i] = chain.values[sources[i]] = held if applies else 1.0 * target.reference
        if gates.classes[j, 0] >= 0:
            gates.levels[j, rows[i]] = int(held) if applies else target.n_levels
    store(target, stack.x, stale, chain.sets, rows, gates.spare)
    summarise(target, stack.x, stale, chain.sets, chain.sets.everyone)


@inner
def _applies(gates: Gates, j: int, row: int) -> bool:
    applies = True
    for k in range(len(gates.links)):
        if gates.links[k, 0] == j:
            applies &= gates.opens[k, gates.levels[gates.links[k, 1], row]]
    return applies


@inner
def _weight(gates: Gates, r: int, level: float) -> float:
    return gates.weights[r, int(level)] * (gates.chances[int(level)] if gates.silent[r] else 1.0)
