from xml.etree import ElementTree

from dftcore import plotting

NAMES = ["<script>", r"$\bad{$", "a$1$b"]


def draw():
    with plotting.figure() as figure:
        axes = figure.subplots()
        axes.barh(NAMES, [10, 1e3, 1e5], log=True)
        axes.set_title(NAMES[1])
        plotting.engineering_ticks(axes.xaxis, "Hz")
    return figure


def test_names_stay_text():
    texts = {element.text for element in ElementTree.fromstring(plotting.svg_text(draw())).iter()}
    assert {*NAMES, "1 kHz"} <= texts


def test_files_are_the_same_every_time(tmp_path):
    for suffix, start in ((".svg", b"<?xml"), (".png", b"\x89PNG")):
        first, second = (plotting.save(draw(), tmp_path / f"{name}{suffix}").read_bytes() for name in "ab")
        assert first == second
        assert first.startswith(start)
