"""The start-up file that ngspice would read is found, applied and recorded."""

import pytest

from dftcore.analog import Deck
from dftcore.errors import InputError
from tests.dftcore.analog.helpers import voltage

pytestmark = pytest.mark.reader

DIODE = "diode\ni1 0 out 10u\nd1 out 0 dd\n.model dd d is=1e-14\n"


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """In the order in which ngspice looks."""
    places = [tmp_path / name for name in ("deck", "given", "current", "home")]
    for place in places:
        place.mkdir()
    monkeypatch.setenv("SPICE_USERINIT_DIR", str(places[1]))
    monkeypatch.chdir(places[2])
    monkeypatch.setenv("HOME", str(places[3]))
    (places[0] / "deck.cir").write_text(DIODE)
    return places


def test_only_the_first_file_counts(folders):
    for number, folder in enumerate(folders):
        (folder / ".spiceinit").write_text(f"option temp={number}\n" + "option gmin=1n\n" * (number == 3))
    for number, folder in enumerate(folders[:3]):
        assert Deck.load(folders[0] / "deck.cir").options == {"temp": str(number)}
        (folder / ".spiceinit").unlink()
    (folders[0] / "deck.cir").write_text(DIODE + ".temp 50\n")
    assert Deck.load(folders[0] / "deck.cir").options == {"temp": "50", "gmin": "1n"}


def test_the_mode_in_the_home_folder_picks_bins_by_finger_and_is_recorded(folders, data, cli):
    library = data / "analog/models/sky130/models/sky130_tt.lib.spice"
    (folders[0] / "deck.cir").write_text(
        f"fingers\n.lib {library} tt\ni1 0 out 100u\nx1 out out 0 0 sky130_fd_pr__nfet_01v8 l=0.5 w=4 nf=4\n"
    )
    (folders[3] / ".spiceinit").write_text(
        "set ngbehavior=hsa ; for the PDK\nset num_threads=8\noption klu\n"
    )
    found = cli("analog", "measure", folders[0] / "deck.cir", "--json").json
    assert found["measurements"]["op_v_out"] == pytest.approx(0.9616422, rel=1e-4)
    assert found["startup"] == {"file": str(folders[3] / ".spiceinit"), "settings": {"ngbehavior": "hsa"}}


@pytest.mark.parametrize("folder", ["Models", "$KIT/Models", "${KIT}/Models", '"$KIT/Models"'])
def test_libraries_are_found_on_the_search_path(folders, monkeypatch, folder):
    home = folders[0]
    monkeypatch.setenv("KIT", str(home))
    (home / "Models").mkdir()
    (home / "Models" / "corners.lib").write_text(".lib typical\n.model dd d is=1e-14\n.endl\n")
    (home / ".spiceinit").write_text(f"setcs sourcepath = ( $sourcepath {folder} )\n")
    (home / "deck.cir").write_text("t\n.lib corners.lib typical\ni1 0 out 10u\nd1 out 0 dd\n")
    assert voltage(Deck.load(home / "deck.cir"), "out") == pytest.approx(0.5360056, rel=1e-4)


@pytest.mark.parametrize(
    "lines", ["source more", "optran 0 0 0 1n 1u 0", "set diode_rser=1", "if $?a\noption temp=1\nend"]
)
def test_what_would_change_every_result_is_refused(folders, lines):
    (folders[3] / ".spiceinit").write_text(lines)
    with pytest.raises(InputError, match=r"\.spiceinit:\d: .* beside the deck"):
        Deck.load(folders[0] / "deck.cir")


def test_other_commands_are_named(folders):
    (folders[3] / "spice.rc").write_text("set color0=white\ncodemodel mine.cm\n")
    [note] = Deck.load(folders[0] / "deck.cir").notes
    assert "spice.rc:2: 'codemodel' is not run" in note
