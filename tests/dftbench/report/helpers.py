"""Made-up reports, which start from a stored one."""

import json
import random
from pathlib import Path

TESTS = Path(__file__).parents[2]
STORED = TESTS / "stored" / "format-1" / "report.json"
SCHEMA = TESTS.parent / "docs" / "report.schema.json"


def stored():
    return json.loads(STORED.read_text())


def saved(data, folder):
    (folder / "report.json").write_text(json.dumps(data))
    return folder / "report.json"


def crowded(blocks=10, connections=40):
    """The architecture of a core and many blocks, with seeded connections between any two of them."""
    chance, names = random.Random(1), [f"block{number}" for number in range(blocks)]
    entries = [
        {"name": name, "pins": [name.upper()], "abms": [], "bist": None if number % 3 else "oscillation"}
        for number, name in enumerate(names)
    ]
    nets = []
    for number in range(connections):
        ends = [chance.choice(["core", chance.choice(names)]), chance.choice(names)]
        chance.shuffle(ends)
        path = "scan" if "core" in ends else ""
        nets.append(
            {"source": ends[0], "target": ends[1], "label": f"net{number}[3:0]", "width": 4, "path": path}
        )
    return stored()["variants"][1]["architecture"] | {"blocks": entries, "connections": nets}
