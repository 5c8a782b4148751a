"""How a benchmark absorbs errors: what a fixed total gains anywhere, its imputed cells give back.

Those cells move in proportion to their size and keep their record's balances, as in
`register/adjusting.py`. Inequalities are taken not to bind.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.data.strata import classes_of, summing
from tieout.register.adjusting import adjustment_variance
from tieout.register.totals import Totals
from tieout.variance.tabulation import Tabulation, blocks

_NEGLIGIBLE = 1e-7  # a remainder below this share of a figure is rounding error


def fixed_totals(table: Tabulation, benchmark: Totals) -> sparse.csr_array:
    """Return, for each of a benchmark's targets, the totals by cell that it adds up."""
    domain = benchmark.domain[np.unique(table.cell, return_index=True)[1]]
    asked = np.zeros((len(benchmark.target), table.shape[1]), dtype=bool)
    asked[:, : len(table.amounts)] = ~np.isnan(benchmark.target[:, table.amounts])
    every = sparse.kron(benchmark.incidence[:, domain], sparse.eye_array(table.shape[1]), "csr")
    return sparse.csr_array(every[asked.ravel()])


def overall_totals(table: Tabulation) -> sparse.csr_array:
    """Return, for each quantity's overall total, the totals by cell that it adds up."""
    cells, width = table.shape
    return sparse.csr_array(sparse.kron(np.ones((1, cells)), sparse.eye_array(width)))


def response(schema: Schema, state: State, table: Tabulation, free: np.ndarray) -> sparse.csr_array:
    """Return how the totals by cell move, by the `free` cells, when each of them is pulled."""
    free, (cells, width) = free[:, schema.amounts], table.shape
    alike = classes_of(pd.DataFrame(np.column_stack([table.cell, np.packbits(free, axis=1)])))
    give = state.weight[:, None] * adjustment_variance(state.values)[:, schema.amounts] * free
    roots = np.sqrt(summing(alike, alike.max() + 1) @ give)
    cell = table.cell[np.unique(alike, return_index=True)[1]]
    balances = schema.linear_rules(True)[0]
    columns = np.searchsorted(np.flatnonzero(schema.amounts), table.amounts)
    by_cell = np.zeros((cells, width, width))
    of_amounts = by_cell[:, : len(columns), : len(columns)]
    for some in blocks(len(roots), 10 * roots.shape[1] ** 2):
        scaled = balances * roots[some, None, :]
        left = np.eye(roots.shape[1]) - np.linalg.pinv(scaled, 1e-10) @ scaled
        moves = left * (np.abs(left) > 1e-12) * roots[some, None, :] * roots[some, :, None]
        np.add.at(of_amounts, cell[some], moves[:, columns][:, :, columns])
    return sparse.csr_array(sparse.block_diag(list(by_cell)))


def net_of_benchmark(
    gradient: sparse.csc_array, fixed: sparse.csr_array, moves: sparse.csr_array
) -> sparse.csc_array:
    """Return how the statistics move with each total, once the `fixed` sums have been restored."""
    fixed = fixed[(fixed @ moves @ fixed.T).diagonal() > 0]
    if not fixed.shape[0]:
        return gradient
    pulled = fixed @ moves
    system = pulled @ fixed.T
    # Totals that imply each other, by a margin or a balance, make the system singular.
    solver = splu(sparse.csc_array(system + sparse.diags_array(1e-10 * system.diagonal())))
    parts = []
    for some in blocks(gradient.shape[1], max(gradient.shape[0], fixed.shape[0])):
        gross = gradient[:, some].toarray()
        net = gross - fixed.T @ solver.solve(pulled @ gross)
        real = np.abs(net) > _NEGLIGIBLE * np.abs(gross).max(axis=0)
        parts.append(sparse.csc_array(net * real))
    return sparse.csc_array(sparse.hstack(parts))
