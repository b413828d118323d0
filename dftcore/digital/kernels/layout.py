"""The records that the simulator and the search share.

Both work on a graph of two-input AND and XOR nodes. A literal is `2 * node`, plus one if inverted;
an edge is `2 * node + pin`. Node 0 is the constant 0.
"""

from typing import Any

import numpy as np

Array = np.ndarray[Any, Any]

FALSE, TRUE = 0, 1
SOURCE, UNKNOWN, AND, XOR = range(4)
NONE = -1

NODE = np.dtype(
    [
        ("a", np.int32),
        ("b", np.int32),
        # The one edge that carries a fault's effect onward, or NONE at a stem.
        ("onward", np.int32),
        # This node's slice of the `readers` array: those with a path to an observed node.
        ("first_reader", np.int32),
        ("end_reader", np.int32),
        ("kind", np.int8),
        ("observed", np.bool_),
        # An X can reach this node.
        ("tainted", np.bool_),
    ],
    align=True,
)

# Every fault model comes down to this: where both literals hold, one line flips.
TARGET = np.dtype(
    [
        ("when", np.int32),
        ("also", np.int32),
        # The first edge on the way to the stem, or NONE if the line is the stem.
        ("edge", np.int32),
        ("stem", np.int32),
        ("fault", np.int32),
    ]
)
