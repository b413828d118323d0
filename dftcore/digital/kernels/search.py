"""The entry points of the structural test search."""

from __future__ import annotations

from dftcore.digital.kernels.cone import Cone, link, obviously_blocked, price, remove_temporary, state_goal
from dftcore.digital.kernels.layout import AND, FALSE, TRUE, XOR, Array
from dftcore.digital.kernels.solver import (
    FOUND,
    GAVE_UP,
    IMPOSSIBLE,
    Solver,
    evaluate,
    forget,
    holds,
    imply,
    propagate,
    solve,
    undo,
)
from dftcore.jit import helper, kernel

_HIGHEST_COST = 1e24


@kernel
def prepare(solver: Solver) -> None:
    """Link the permanent nodes, and give each literal its SCOAP controllability as its cost."""
    cost = solver.cost
    for node in range(solver.state[0].permanent):
        gate = solver.variables[node]
        if gate.kind >= AND:
            link(solver, node)
            a1, a0, b1, b0 = cost[gate.a], cost[gate.a ^ 1], cost[gate.b], cost[gate.b ^ 1]
            one = a1 + b1 if gate.kind == AND else min(a1 + b0, a0 + b1)
            zero = min(a0, b0) if gate.kind == AND else min(a1 + b1, a0 + b0)
            cost[2 * node], cost[2 * node + 1] = min(one, _HIGHEST_COST), min(zero, _HIGHEST_COST)


@kernel
def begin(solver: Solver, pattern: Array, held: Array) -> None:
    """Start from a pattern of which nothing is required but the held inputs."""
    undo(solver, 0)
    imply(solver, TRUE, TRUE, TRUE)
    for column in range(len(pattern)):
        solver.variables[column + 1].witness = pattern[column] & 1
        if 0 <= held[column] <= 1:
            imply(solver, 2 * column + 3 - held[column], TRUE, TRUE)
    for node in range(len(pattern) + 1, solver.state[0].permanent):
        if solver.variables[node].kind >= AND:
            solver.variables[node].witness = evaluate(solver, node)
    propagate(solver)
    forget(solver, True)


@helper
def _explain_goal(solver: Solver, cone: Cone, goal: int) -> None:
    """Add to `required` permanent literals that hold in the witness and make the goal true."""
    state, seen = solver.state[0], solver.seen
    # The list of changed nodes is empty by now, and serves as the queue.
    pending, count = solver.changed, 1
    pending[0], seen[goal >> 1] = goal >> 1, True
    position = 0
    while position < count:
        node = pending[position]
        position += 1
        gate = solver.variables[node]
        if node < state.permanent:
            cone.required[state.required] = 2 * node + 1 - gate.witness
            state.required += 1
            continue
        a, b = gate.a ^ holds(solver, gate.a ^ 1), gate.b ^ holds(solver, gate.b ^ 1)
        if gate.kind != XOR and not gate.witness:
            if a == gate.a or b == gate.b:
                a = b = b if a == gate.a else a
            elif seen[a >> 1] or seen[b >> 1]:
                continue
            else:
                a = b = a if price(solver, a) <= price(solver, b) else b
        for source in (a >> 1, b >> 1):
            if not seen[source]:
                pending[count], seen[source] = source, True
                count += 1
    for position in range(count):
        seen[pending[position]] = False


@kernel
def attempt(
    solver: Solver,
    cone: Cone,
    targets: Array,
    candidates: Array,
    outcomes: Array,
    sizes: Array,
    conflict_limit: int,
    cone_limit: int,
    as_is: bool,
    keep: bool,
    budget: int,
) -> int:
    """Try to make the witness detect each candidate in turn; returns how many the budget allowed.

    With `keep`, what a detected one needs stays required. `sizes` gets the number of values that this
    fixes. IMPOSSIBLE is a proof, given what is required.
    """
    state = solver.state[0]
    deadline = state.ticks + budget
    for position in range(len(candidates)):
        if state.ticks > deadline:
            return position
        state.ticks += 1
        outcomes[position] = IMPOSSIBLE
        if obviously_blocked(solver.true, cone.nodes, cone.rail, targets, candidates[position]):
            continue
        start = state.trail
        goal = state_goal(solver, cone, targets, candidates[position], cone_limit, as_is)
        necessary = state.trail
        if goal != FALSE and imply(solver, goal, TRUE, TRUE):
            outcomes[position] = solve(solver, conflict_limit)
        if outcomes[position] == IMPOSSIBLE and state.truncated:
            outcomes[position] = GAVE_UP
        found = outcomes[position] == FOUND
        forget(solver, found)
        if found:
            _explain_goal(solver, cone, goal)
        undo(solver, necessary if found else start)
        remove_temporary(solver)
        if found:
            for slot in range(state.required):
                imply(solver, cone.required[slot], TRUE, TRUE)
            propagate(solver)
            sizes[position] = state.trail - start
            if not keep:
                undo(solver, start)
    return len(candidates)


@kernel
def export(solver: Solver, cone: Cone, targets: Array, target: int, support: Array) -> int:
    """State a target for another solver: the number of nodes put in `support`, or 0 if it has no test.

    Their gates stay readable in `variables` until the next attempt. `required` holds what must be true.
    """
    state, seen = solver.state[0], solver.seen
    start = state.trail
    goal = state_goal(solver, cone, targets, target, len(cone.order), True)
    cone.required[state.required] = goal
    state.required += 1
    count = position = 0
    for slot in range(state.required):
        node = cone.required[slot] >> 1
        if not seen[node]:
            support[count], seen[node] = node, True
            count += 1
    while position < count:
        gate = solver.variables[support[position]]
        position += 1
        if gate.kind >= AND:
            for node in (gate.a >> 1, gate.b >> 1):
                if not seen[node]:
                    support[count], seen[node] = node, True
                    count += 1
    for position in range(count):
        seen[support[position]] = False
    forget(solver, False)
    undo(solver, start)
    remove_temporary(solver)
    return 0 if goal == FALSE else count
