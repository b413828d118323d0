"""Turns a target into solver nodes: necessary values, and a goal that says its effect reaches an output.

Where an X can arrive, a literal of the graph has a *rail* in the solver that means "certainly true".
Elsewhere a literal is its own rail. Nodes made here are temporary, and fold whatever is assigned.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dftcore.digital.kernels.bits import dequeue, enqueue
from dftcore.digital.kernels.layout import AND, FALSE, NONE, TRUE, XOR, Array
from dftcore.digital.kernels.solver import Solver, evaluate, holds, imply, propagate
from dftcore.jit import helper, inline

MEMBER = np.dtype(
    [
        # Equal to the solver's stamp while the node is in the cone.
        ("stamp", np.int64),
        # The rails of the node's value under the fault.
        ("one", np.int32),
        ("zero", np.int32),
        # True if a flip of this node goes on to an output.
        ("onward", np.int32),
        # Bit p: under the fault and the witness, literal `2 * node + p` is certainly true.
        ("faulty_witness", np.int8),
        ("useful", np.bool_),
        ("needs_value", np.bool_),
    ],
    align=True,
)

# A value that the witness has already needs no change of inputs, but it still uses up freedom.
_DISCOUNT = 0.25


class Cone(NamedTuple):
    nodes: Array
    readers: Array
    rail: Array
    members: Array
    order: Array
    required: Array
    """The literals that the target at hand asks of the pattern."""


@inline
def price(solver: Solver, literal: int) -> float:
    if literal >> 1 < solver.state[0].permanent and holds(solver, literal):
        return solver.cost[literal] * _DISCOUNT
    return solver.cost[literal]


@inline
def link(solver: Solver, node: int) -> None:
    """Enter a gate in the reader lists of its inputs."""
    gate = solver.variables[node]
    solver.next_edge[2 * node] = solver.variables[gate.a >> 1].first_edge
    solver.variables[gate.a >> 1].first_edge = 2 * node
    solver.next_edge[2 * node + 1] = solver.variables[gate.b >> 1].first_edge
    solver.variables[gate.b >> 1].first_edge = 2 * node + 1


@inline
def remove_temporary(solver: Solver) -> None:
    state = solver.state[0]
    for node in range(state.size - 1, state.permanent - 1, -1):
        gate = solver.variables[node]
        solver.variables[gate.b >> 1].first_edge = solver.next_edge[2 * node + 1]
        solver.variables[gate.a >> 1].first_edge = solver.next_edge[2 * node]
    state.size = state.permanent


@helper
def _new_gate(solver: Solver, kind: int, a: int, b: int) -> int:
    state = solver.state[0]
    node = state.size
    state.size += 1
    state.ticks += 3
    gate = solver.variables[node]
    gate.kind, gate.a, gate.b, gate.first_edge, gate.activity = kind, a, b, NONE, 0
    gate.witness = evaluate(solver, node)
    link(solver, node)
    a1, a0, b1, b0 = price(solver, a), price(solver, a ^ 1), price(solver, b), price(solver, b ^ 1)
    solver.cost[2 * node] = a1 + b1 if kind == AND else min(a1 + b0, a0 + b1)
    solver.cost[2 * node + 1] = min(a0, b0) if kind == AND else min(a1 + b1, a0 + b0)
    return 2 * node


@inline
def _and(solver: Solver, a: int, b: int) -> int:
    true = solver.true
    if true[a ^ 1] | true[b ^ 1] | (a == b ^ 1):
        return FALSE
    if true[a]:
        return TRUE if true[b] else b
    return a if true[b] | (a == b) else _new_gate(solver, AND, a, b)


@inline
def _xor(solver: Solver, a: int, b: int) -> int:
    true = solver.true
    if true[a] | true[a ^ 1]:
        return b ^ true[a]
    if true[b] | true[b ^ 1]:
        return a ^ true[b]
    return a ^ b if a >> 1 == b >> 1 else _new_gate(solver, XOR, a, b)


@helper
def _either_pair(solver: Solver, a: int, b: int, c: int, d: int) -> int:
    """`a and b or c and d`."""
    return _and(solver, _and(solver, a, b) ^ 1, _and(solver, c, d) ^ 1) ^ 1


@inline
def _inside(solver: Solver, cone: Cone, literal: int) -> bool:
    return cone.members[literal >> 1].stamp == solver.state[0].stamp


@inline
def _faulty(solver: Solver, cone: Cone, literal: int) -> int:
    if not _inside(solver, cone, literal):
        return cone.rail[literal]
    return cone.members[literal >> 1].zero if literal & 1 else cone.members[literal >> 1].one


@inline
def _faulty_holds(solver: Solver, cone: Cone, literal: int) -> int:
    if _inside(solver, cone, literal):
        return cone.members[literal >> 1].faulty_witness >> (literal & 1) & 1
    return holds(solver, cone.rail[literal])


@inline
def _flipped_witness(solver: Solver, cone: Cone, node: int) -> int:
    return holds(solver, cone.rail[2 * node + 1]) | holds(solver, cone.rail[2 * node]) << 1


@inline
def require(solver: Solver, cone: Cone, literal: int) -> bool:
    if solver.true[literal]:
        return True
    cone.required[solver.state[0].required] = literal
    solver.state[0].required += 1
    return imply(solver, literal, TRUE, TRUE)


@inline
def _passes(solver: Solver, cone: Cone, kind: int, side: int) -> int:
    """The literal under which a gate passes on a flip of its other input."""
    if kind == AND:
        return cone.rail[side]
    if not cone.nodes[side >> 1].tainted:
        return TRUE
    return _either_pair(solver, cone.rail[side], TRUE, cone.rail[side ^ 1], TRUE)


@inline
def obviously_blocked(true: Array, nodes: Array, rail: Array, targets: Array, index: int) -> bool:
    """Whether a value that the target needs on the way to its stem is assigned the other way."""
    target = targets[index]
    if true[rail[target.when] ^ 1] | true[rail[target.also] ^ 1]:
        return True
    edge = target.edge
    while edge != NONE:
        node = nodes[edge >> 1]
        if node.kind == AND and true[rail[node.a if edge & 1 else node.b] ^ 1]:
            return True
        edge = node.onward
    return False


@helper
def _gather(solver: Solver, cone: Cone, stem: int, size_limit: int, as_is: bool) -> int:
    """Put the nodes that a flip of the stem can reach in `order`; their number, or 0 if no output is one.

    Past `size_limit` the cone ends at any output or, to take the witness `as_is`, at one where
    that shows the flip. Side inputs of gates that every path goes through are required at once.
    """
    state, nodes, members = solver.state[0], cone.nodes, cone.members
    state.stamp += 1
    index = last = stem
    size, witness = 0, _flipped_witness(solver, cone, stem)
    reached = enough = False
    while True:
        member, node = members[index], nodes[index]
        member.stamp, member.faulty_witness, member.onward = state.stamp, witness, int(node.observed)
        member.useful, member.needs_value = node.observed, False
        cone.order[size] = index
        size += 1
        if node.observed:
            reached = True
            enough |= not as_is or witness & _flipped_witness(solver, cone, index) != 0
        if enough and size > size_limit:
            state.truncated = True
        else:
            for position in range(node.first_reader, node.end_reader):
                enqueue(solver.queue, cone.readers[position])
                last = max(last, cone.readers[position])
        while True:
            if index == last:
                return size if reached else 0
            index = dequeue(solver.queue, index)
            state.ticks += 2
            if state.truncated:
                continue
            node = nodes[index]
            side = node.b if _inside(solver, cone, node.a) else node.a
            if node.kind == XOR or _inside(solver, cone, side):
                break
            if solver.true[cone.rail[side ^ 1]]:
                continue
            on_every_path = index == last and not reached
            if on_every_path and not (require(solver, cone, cone.rail[side]) and propagate(solver)):
                return 0
            break
        a1, a0 = _faulty_holds(solver, cone, node.a), _faulty_holds(solver, cone, node.a ^ 1)
        b1, b0 = _faulty_holds(solver, cone, node.b), _faulty_holds(solver, cone, node.b ^ 1)
        if node.kind == AND:
            witness = a1 & b1 | (a0 | b0) << 1
        else:
            witness = a1 & b0 | a0 & b1 | (a1 & b1 | a0 & b0) << 1


@helper
def _add_faulty_values(solver: Solver, cone: Cone, size: int) -> None:
    """Only where paths meet again, and before that, does the faulty value need nodes of its own."""
    nodes, members = cone.nodes, cone.members
    for position in range(size - 1, 0, -1):
        member, node = members[cone.order[position]], nodes[cone.order[position]]
        if member.useful:
            member.needs_value |= _inside(solver, cone, node.a) & _inside(solver, cone, node.b)
            for literal in (node.a, node.b):
                members[literal >> 1].useful = True
                members[literal >> 1].needs_value |= member.needs_value
    stem = cone.order[0]
    members[stem].one, members[stem].zero = cone.rail[2 * stem + 1], cone.rail[2 * stem]
    for position in range(1, size):
        member, node = members[cone.order[position]], nodes[cone.order[position]]
        if not member.needs_value:
            continue
        a1, b1 = _faulty(solver, cone, node.a), _faulty(solver, cone, node.b)
        if not node.tainted:
            member.one = _and(solver, a1, b1) if node.kind == AND else _xor(solver, a1, b1)
            member.zero = member.one ^ 1
            continue
        a0, b0 = _faulty(solver, cone, node.a ^ 1), _faulty(solver, cone, node.b ^ 1)
        if node.kind == AND:
            member.one, member.zero = _and(solver, a1, b1), _and(solver, a0 ^ 1, b0 ^ 1) ^ 1
        else:
            member.one = _either_pair(solver, a1, b0, a0, b1)
            member.zero = _either_pair(solver, a1, b1, a0, b0)


@helper
def _add_paths(solver: Solver, cone: Cone, size: int) -> int:
    """The literal that says: the stem's flip takes some path to an output."""
    for position in range(size - 1, 0, -1):
        index = cone.order[position]
        member, node = cone.members[index], cone.nodes[index]
        if member.onward == FALSE:
            continue
        a_inside, b_inside = _inside(solver, cone, node.a), _inside(solver, cone, node.b)
        if not (a_inside and b_inside):
            flips = _passes(solver, cone, node.kind, node.b if a_inside else node.a)
        elif node.tainted:
            one, zero = cone.rail[2 * index], cone.rail[2 * index + 1]
            flips = _either_pair(solver, one, member.zero, zero, member.one)
        else:
            flips = _xor(solver, 2 * index, member.one)
        path = _and(solver, flips, member.onward)
        for literal in (node.a, node.b):
            if _inside(solver, cone, literal):
                source = cone.members[literal >> 1]
                source.onward = _and(solver, source.onward ^ 1, path ^ 1) ^ 1
    return cone.members[cone.order[0]].onward


@helper
def state_goal(solver: Solver, cone: Cone, targets: Array, index: int, size_limit: int, as_is: bool) -> int:
    """Assign what a target needs in any case, and return the literal that stands for the rest."""
    target = targets[index]
    solver.state[0].required = solver.state[0].truncated = 0
    possible = require(solver, cone, cone.rail[target.when]) and require(solver, cone, cone.rail[target.also])
    edge = target.edge
    while possible and edge != NONE:
        node = cone.nodes[edge >> 1]
        if node.kind == AND:
            possible = require(solver, cone, cone.rail[node.a if edge & 1 else node.b])
        edge = node.onward
    if not (possible and propagate(solver)):
        return FALSE
    size = _gather(solver, cone, target.stem, size_limit, as_is)
    if size == 0:
        return FALSE
    _add_faulty_values(solver, cone, size)
    goal = _add_paths(solver, cone, size)
    edge = target.edge
    while edge != NONE:
        node = cone.nodes[edge >> 1]
        if node.kind == XOR:
            goal = _and(solver, goal, _passes(solver, cone, XOR, node.a if edge & 1 else node.b))
        edge = node.onward
    return goal
