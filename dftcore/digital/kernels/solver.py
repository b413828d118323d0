"""Implication, conflict-driven clause learning (CDCL) and justification on a graph of AND and XOR nodes.

Beside its partial assignment the solver keeps a *witness*: one complete simulation of the graph. Only
assignments that the witness contradicts are justified. When inputs change, the witness is simulated
again, which may contradict further assignments. So a pattern keeps only the internal values that its
faults need, and the way they are justified stays free to change when another fault joins.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dftcore.digital.kernels.bits import dequeue, enqueue
from dftcore.digital.kernels.layout import AND, NONE, SOURCE, TRUE, XOR, Array
from dftcore.jit import helper, inline

FOUND, IMPOSSIBLE, GAVE_UP = range(3)

VARIABLE = np.dtype(
    [
        ("a", np.int32),
        ("b", np.int32),
        # The edges that read a node form a list through `next_edge`.
        ("first_edge", np.int32),
        ("level", np.int32),
        # Two true literals that implied the value; a negative `because` is minus a clause's address.
        ("because", np.int32),
        ("and_because", np.int32),
        ("activity", np.float32),
        ("kind", np.int8),
        ("witness", np.int8),
        # One more than the witness before this attempt changed it, or 0.
        ("was", np.int8),
        ("listed", np.bool_),
    ],
    align=True,
)
_COUNTERS = (
    "permanent size trail propagated depth open closed changed clauses newest_clause required "
    "clash because and_because stamp truncated ticks"
)
STATE = np.dtype([*((name, np.int64) for name in _COUNTERS.split()), ("bump", np.float64)])

# A clause in `clauses`: its length, the clause before it, the next clause that watches each of its first
# two literals, then the literals. Address 0 means none.
_LENGTH, _OLDER, _NEXT, _LITERALS = 0, 1, 2, 4
_RECENT_CLAUSES = 64
_PATIENCE = 16


class Solver(NamedTuple):
    state: Array
    variables: Array
    next_edge: Array
    true: Array
    """Per literal: it is assigned true."""
    cost: Array
    """Per literal: how hard it is to make true."""
    watch: Array
    seen: Array
    trail: Array
    open: Array
    """Assigned nodes that the witness may contradict, not yet justified."""
    closed: Array
    """Rows of a justified node and the level at which it was."""
    changed: Array
    clauses: Array
    queue: Array


@inline
def holds(solver: Solver, literal: int) -> bool:
    """Whether the witness makes a literal true."""
    return solver.variables[literal >> 1].witness != literal & 1


@inline
def evaluate(solver: Solver, node: int) -> int:
    gate = solver.variables[node]
    a, b = holds(solver, gate.a), holds(solver, gate.b)
    return a & b if gate.kind == AND else a ^ b


@inline
def _list(solver: Solver, node: int) -> None:
    if not solver.variables[node].listed:
        solver.variables[node].listed = True
        solver.open[solver.state[0].open] = node
        solver.state[0].open += 1


@inline
def imply(solver: Solver, literal: int, because: int, and_because: int) -> bool:
    """Assign a literal; False, with the clash noted, if it is false already."""
    if solver.true[literal]:
        return True
    state = solver.state[0]
    if solver.true[literal ^ 1]:
        state.clash, state.because, state.and_because = literal ^ 1, because, and_because
        return False
    variable = solver.variables[literal >> 1]
    solver.true[literal] = True
    variable.level, variable.because, variable.and_because = state.depth, because, and_because
    solver.trail[state.trail] = literal
    state.trail += 1
    if variable.witness == literal & 1:
        _list(solver, literal >> 1)
    return True


@inline
def _examine(solver: Solver, node: int) -> bool:
    """Make every implication that one gate allows."""
    gate, true = solver.variables[node], solver.true
    out, a, b = 2 * node, gate.a, gate.b
    if gate.kind == XOR:
        # Turn a, b and out into the two that are known and the one that follows.
        if not (true[a] | true[a ^ 1]):
            a, out = out, a
        elif not (true[b] | true[b ^ 1]):
            b, out = out, b
        if not ((true[a] | true[a ^ 1]) & (true[b] | true[b ^ 1])):
            return True
        implied, first, second = out ^ (true[a] == true[b]), a ^ true[a ^ 1], b ^ true[b ^ 1]
    elif true[a ^ 1]:
        implied, first, second = out ^ 1, a ^ 1, TRUE
    elif true[b ^ 1]:
        implied, first, second = out ^ 1, b ^ 1, TRUE
    elif true[a] & true[b]:
        implied, first, second = out, a, b
    elif true[out]:
        imply(solver, a, out, TRUE)
        implied, first, second = b, out, TRUE
    elif true[out ^ 1] & (true[a] | true[b]):
        implied, first, second = (b ^ 1, out ^ 1, a) if true[a] else (a ^ 1, out ^ 1, b)
    else:
        return True
    return imply(solver, implied, first, second)


@inline
def _watch(solver: Solver, clause: int, position: int) -> None:
    literal = solver.clauses[clause + _LITERALS + position]
    solver.clauses[clause + _NEXT + position] = solver.watch[literal]
    solver.watch[literal] = clause


@inline
def _visit_watches(solver: Solver, false: int) -> bool:
    clauses = solver.clauses
    previous, clause = 0, solver.watch[false]
    while clause:
        solver.state[0].ticks += 1
        first, link = clause + _LITERALS, clause + _NEXT
        if clauses[first] == false:
            clauses[first], clauses[first + 1] = clauses[first + 1], clauses[first]
            clauses[link], clauses[link + 1] = clauses[link + 1], clauses[link]
        following = clauses[link + 1]
        spare, end = first + 2, first + clauses[clause + _LENGTH]
        if solver.true[clauses[first]]:
            spare = end
        while spare < end and solver.true[clauses[spare] ^ 1]:
            spare += 1
        if spare < end:
            clauses[first + 1], clauses[spare] = clauses[spare], false
            _watch(solver, clause, 1)
            if previous:
                clauses[previous + _NEXT + 1] = following
            else:
                solver.watch[false] = following
        elif imply(solver, clauses[first], -clause, TRUE):
            previous = clause
        else:
            return False
        clause = following
    return True


@helper
def propagate(solver: Solver) -> bool:
    state = solver.state[0]
    while state.propagated < state.trail:
        literal = solver.trail[state.propagated]
        state.propagated += 1
        node = literal >> 1
        edge = solver.variables[node].first_edge
        # The gate that drives the node first, then its readers.
        gate = node if solver.variables[node].kind >= AND else NONE
        while True:
            state.ticks += 1
            if gate != NONE and not _examine(solver, gate):
                return False
            if edge == NONE:
                break
            gate, edge = edge >> 1, solver.next_edge[edge]
        if solver.watch[literal ^ 1] and not _visit_watches(solver, literal ^ 1):
            return False
    return True


@inline
def undo(solver: Solver, length: int) -> None:
    """Shorten the trail."""
    state = solver.state[0]
    for position in range(length, state.trail):
        solver.true[solver.trail[position]] = False
    state.trail = length
    state.propagated = min(state.propagated, length)


@inline
def backjump(solver: Solver, level: int) -> None:
    state = solver.state[0]
    length = state.trail
    while solver.variables[solver.trail[length - 1] >> 1].level > level:
        length -= 1
    undo(solver, length)
    state.depth = level
    while state.closed and solver.closed[state.closed - 1, 1] > level:
        state.closed -= 1
        solver.open[state.open] = solver.closed[state.closed, 0]
        state.open += 1


@inline
def _blame(solver: Solver, literal: int, end: int, pending: int) -> tuple[int, int]:
    """Count a true literal as a cause: of this level as pending, of a lower one in the clause."""
    state, variable = solver.state[0], solver.variables[literal >> 1]
    if variable.level == 0 or solver.seen[literal >> 1]:
        return end, pending
    solver.seen[literal >> 1] = True
    variable.activity += state.bump
    if variable.level == state.depth:
        return end, pending + 1
    solver.clauses[end] = literal ^ 1
    return end + 1, pending


@helper
def _learn(solver: Solver) -> None:
    """Learn the clause of the first unique implication point, jump back, and assert it."""
    state, clauses, variables, seen = solver.state[0], solver.clauses, solver.variables, solver.seen
    clause = state.clauses
    first = clause + _LITERALS
    end, pending = _blame(solver, state.clash, first + 1, 0)
    because, and_because, position = state.because, state.and_because, state.trail
    while True:
        if because >= 0:
            end, pending = _blame(solver, because, end, pending)
            end, pending = _blame(solver, and_because, end, pending)
        else:
            for slot in range(1, clauses[_LENGTH - because]):
                end, pending = _blame(solver, clauses[_LITERALS - because + slot] ^ 1, end, pending)
        position -= 1
        while not seen[solver.trail[position] >> 1]:
            position -= 1
        node = solver.trail[position] >> 1
        seen[node] = False
        pending -= 1
        if pending == 0:
            break
        because, and_because = variables[node].because, variables[node].and_because
    state.ticks += state.trail - position + end - first
    clauses[first] = solver.trail[position] ^ 1
    level = 0
    for slot in range(first + 1, end):
        node = clauses[slot] >> 1
        seen[node] = False
        if variables[node].level > level:
            level = variables[node].level
            clauses[first + 1], clauses[slot] = clauses[slot], clauses[first + 1]
    backjump(solver, level)
    if level:
        clauses[clause + _LENGTH], clauses[clause + _OLDER] = end - first, state.newest_clause
        state.clauses, state.newest_clause = end, clause
        _watch(solver, clause, 0)
        _watch(solver, clause, 1)
    imply(solver, clauses[first], -clause, TRUE)
    state.bump *= 1.05
    if state.bump > 1e30:
        state.bump *= 1e-30
        for node in range(state.size):
            variables[node].activity *= 1e-30


@inline
def _justify(solver: Solver) -> int:
    """The next decision that justifies a contradicted value, or NONE if all are justified."""
    state, true, cost = solver.state[0], solver.true, solver.cost
    decision = NONE
    while state.open and decision == NONE:
        state.open -= 1
        node = solver.open[state.open]
        gate = solver.variables[node]
        if not true[2 * node + gate.witness]:
            gate.listed = False
            continue
        a, b = gate.a, gate.b
        if gate.kind == XOR and not (true[a] | true[a ^ 1]):
            # One input keeps its value; implication then flips the other, the cheaper one.
            a, b = a ^ holds(solver, a ^ 1), b ^ holds(solver, b ^ 1)
            decision = a if cost[a ^ 1] > cost[b ^ 1] else b
        elif gate.kind == AND and true[2 * node + 1] and not (true[a ^ 1] | true[b ^ 1]):
            decision = a ^ 1 if cost[a ^ 1] <= cost[b ^ 1] else b ^ 1
        solver.closed[state.closed, 0] = node
        solver.closed[state.closed, 1] = state.depth + (decision != NONE)
        state.closed += 1
    return decision


@inline
def _most_active(solver: Solver) -> int:
    """The most active open literal of the newest learnt clause that is not yet satisfied, or NONE."""
    clauses = solver.clauses
    clause = solver.state[0].newest_clause
    for _ in range(_RECENT_CLAUSES):
        if not clause:
            break
        best, highest = NONE, -1.0
        for slot in range(clause + _LITERALS, clause + _LITERALS + clauses[clause + _LENGTH]):
            literal = clauses[slot]
            if solver.true[literal]:
                best = NONE
                break
            if not solver.true[literal ^ 1] and solver.variables[literal >> 1].activity > highest:
                best, highest = literal, solver.variables[literal >> 1].activity
        if best != NONE:
            return best ^ holds(solver, best ^ 1)
        clause = clauses[clause + _OLDER]
    return NONE


@inline
def _flip(solver: Solver, node: int, last: int) -> int:
    """Change a node's witness and queue its readers; returns the highest node in the queue."""
    state, variable = solver.state[0], solver.variables[node]
    if not variable.was:
        variable.was = 1 + variable.witness
        solver.changed[state.changed] = node
        state.changed += 1
    variable.witness ^= 1
    if solver.true[2 * node + variable.witness]:
        _list(solver, node)
    edge = variable.first_edge
    while edge != NONE:
        enqueue(solver.queue, edge >> 1)
        last = max(last, edge >> 1)
        edge = solver.next_edge[edge]
    return last


@inline
def _update_witness(solver: Solver) -> None:
    """Give the witness the input values that the search has assigned."""
    state = solver.state[0]
    node = last = 0
    for position in range(state.closed):
        source = solver.closed[position, 0]
        if (
            solver.variables[source].kind == SOURCE
            and solver.true[2 * source + solver.variables[source].witness]
        ):
            last = _flip(solver, source, last)
    state.ticks += state.closed >> 2
    while node < last:
        node = dequeue(solver.queue, node)
        state.ticks += 1
        if evaluate(solver, node) != solver.variables[node].witness:
            last = _flip(solver, node, last)


@helper
def solve(solver: Solver, conflict_limit: int) -> int:
    """Make the witness agree with everything that is assigned."""
    state = solver.state[0]
    conflicts = 0
    while True:
        if not propagate(solver):
            if state.depth == 0:
                return IMPOSSIBLE
            conflicts += 1
            if conflicts > conflict_limit or state.clauses + state.trail + _LITERALS >= len(solver.clauses):
                return GAVE_UP
            _learn(solver)
            continue
        decision = _most_active(solver) if conflicts > _PATIENCE else NONE
        if decision == NONE:
            decision = _justify(solver)
        if decision == NONE:
            _update_witness(solver)
            if not state.open:
                return FOUND
        else:
            state.depth += 1
            imply(solver, decision, TRUE, TRUE)


@inline
def forget(solver: Solver, keep_witness: bool) -> None:
    """End an attempt: drop its learnt clauses and its lists. The caller undoes the trail."""
    state, variables = solver.state[0], solver.variables
    clause = state.newest_clause
    while clause:
        solver.watch[solver.clauses[clause + _LITERALS]] = 0
        solver.watch[solver.clauses[clause + _LITERALS + 1]] = 0
        clause = solver.clauses[clause + _OLDER]
    for position in range(state.open):
        variables[solver.open[position]].listed = False
    for position in range(state.closed):
        variables[solver.closed[position, 0]].listed = False
    for position in range(state.changed):
        variable = variables[solver.changed[position]]
        if not keep_witness:
            variable.witness = variable.was - 1
        variable.was = 0
    state.depth = state.open = state.closed = state.changed = state.newest_clause = 0
    state.clauses = 1
