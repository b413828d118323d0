"""Gates as clauses, and CaDiCaL under a limit."""

from __future__ import annotations

from typing import Any

import numpy as np

from dftcore.digital.circuit.model import Array

_CONFLICTS_PER_SLICE = 20_000


def new_solver() -> Any:
    # Most runs never need it, and importing it costs start-up time.
    from pysat.solvers import Cadical153

    return Cadical153()


def dimacs(literal: Any) -> Any:
    """Our literals, one or an array of them, as a SAT solver numbers them. Variable 1 is the constant 0."""
    return ((literal >> 1) + 1) * (1 - 2 * (literal & 1))


def and_clauses(out: Any, a: Any, b: Any) -> list[list[Any]]:
    return [[-out, a], [-out, b], [out, -a, -b]]


def xor_clauses(out: Any, a: Any, b: Any) -> list[list[Any]]:
    return [[-out, a, b], [-out, -a, -b], [out, -a, b], [out, a, -b]]


def add_columns(solver: Any, shapes: list[list[Array]]) -> None:
    """Add clauses whose literals are arrays, with an entry per gate."""
    for shape in shapes:
        solver.append_formula(np.stack(shape, axis=1).tolist())


def solve_within(solver: Any, conflicts: int, assumptions: list[int] | None = None) -> bool | None:
    """Whether there is a solution; None if the conflicts run out. Ctrl-C acts between slices."""
    for spent in range(0, conflicts, _CONFLICTS_PER_SLICE):
        solver.conf_budget(min(_CONFLICTS_PER_SLICE, conflicts - spent))
        try:
            answer = solver.solve_limited(assumptions or [])
        except Exception as error:
            # The solver turns Ctrl-C into an error of its own, for which it has no public name.
            if "keyboard interrupt" in str(error).lower():
                raise KeyboardInterrupt from None
            raise
        if answer is not None:
            return answer
    return None
