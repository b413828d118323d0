from itertools import combinations, pairwise

from dftbench.report.drawing import lay_out
from dftbench.report.model.architecture import Architecture
from tests.dftbench.report.helpers import crowded


def corners(points):
    return [tuple(map(float, point.split(","))) for point in points.split()]


def part_at(drawing, point):
    x, y = point
    [box] = [each for each in drawing.boxes if each.kind == "user" and each.y < y < each.y + each.height]
    assert x == box.x + box.width
    return box.lines[0].replace("pulse", "core")


def test_one_arrow_leads_from_each_source_to_each_of_its_targets():
    parts = Architecture.model_validate(crowded())
    drawing = lay_out(parts)
    drawn = [
        (
            part_at(drawing, corners(arrow.points)[0]),
            part_at(drawing, corners(arrow.head)[0]),
            arrow.is_usable,
        )
        for arrow in drawing.arrows
    ]
    assert sorted(drawn) == sorted(
        {(each.source, each.target, bool(each.path)) for each in parts.connections}
    )
    assert len(drawn) < len(parts.connections)


def test_no_two_wires_of_a_crowded_chip_run_on_top_of_each_other():
    drawing = lay_out(Architecture.model_validate(crowded()))
    lines = [arrow.points for arrow in drawing.arrows] + [points for points, _ in drawing.wires]
    pieces = [sorted(piece) for line in lines for piece in pairwise(corners(line))]
    for (a, b), (c, d) in combinations(pieces, 2):
        for across, along in ((0, 1), (1, 0)):
            if a[across] == b[across] == c[across] == d[across]:
                assert min(b[along], d[along]) <= max(a[along], c[along])


def test_a_merged_arrow_is_named_for_its_widest_connection():
    nets = [
        {"source": "core", "target": "block0", "label": label, "width": width}
        for label, width in (("enable", 1), ("code[7:0]", 8), ("trim[1:0]", 2))
    ]
    [arrow] = lay_out(Architecture.model_validate(crowded(1, 0) | {"connections": nets})).arrows
    assert arrow.labels[0][2] == "code[7:0] +2" and "enable, code[7:0], trim[1:0]" in arrow.title
