"""A Boolean formula that grows gate by gate, with an incremental SAT solver behind it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

from dftcore.digital.circuit.sat import new_solver

TRUE = 1
_MAX_CONFLICTS = 200_000


class Formula:
    """Literals for logic, shared where its structure is the same, so that unchanged logic needs no search."""

    def __init__(self) -> None:
        self._literals: dict[Hashable, int] = {"true": TRUE}
        self._clauses = [[TRUE]]
        self._solver: Any = None

    def variable(self, key: Hashable) -> int:
        return self._literals.setdefault(key, len(self._literals) + 1)

    def all_of(self, literals: Sequence[int]) -> int:
        terms = frozenset(literals) - {TRUE}
        if -TRUE in terms or any(-term in terms for term in terms):
            return -TRUE
        if len(terms) < 2:
            return next(iter(terms), TRUE)
        if terms not in self._literals:
            out = self.variable(terms)
            self._clauses += [[out, *(-term for term in terms)], *([-out, term] for term in terms)]
        return self._literals[terms]

    def any_of(self, literals: Sequence[int]) -> int:
        return -self.all_of([-term for term in literals])

    def differ(self, first: int, second: int) -> int:
        return self.any_of([self.all_of([first, -second]), self.all_of([-first, second])])

    def can_be_true(self, literal: int, conflicts: int = _MAX_CONFLICTS) -> bool | None:
        """None if the search gives up."""
        if abs(literal) == TRUE:
            return literal > 0
        self._solver = self._solver or new_solver()
        self._solver.append_formula(self._clauses)
        self._clauses = []
        self._solver.conf_budget(conflicts)
        return self._solver.solve_limited(assumptions=[literal])

    def require(self, clause: list[int]) -> None:
        self._clauses.append(clause)

    def solution(self) -> set[int]:
        """The true literals, after `can_be_true` has said yes for a literal that is not constant."""
        return set(self._solver.get_model())

    @property
    def conflicts(self) -> int:
        """How many the solver has met so far."""
        return self._solver.accum_stats()["conflicts"] if self._solver else 0
