import gzip
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st

from dftcore.errors import InputError
from dftcore.files import atomic_path, read_text, refuse_overwrite, write_json, write_text

pytestmark = pytest.mark.reader

TEXT = "C1 a b 10µ ; café\nR1 a 0 4k7\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline, pack):
    path = tmp_path / "deck"
    path.write_bytes(pack(TEXT.replace("\n", newline).encode(encoding)))
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(TEXT.encode() * 99)[:-12], "cut short"),
        (b"\x7fELF\x02\x01\0" + b"x" * 99, "not a text file"),
        (gzip.compress(b" " * 3_000_000), "over the limit"),
    ],
    ids=["truncated", "binary", "bomb"],
)
def test_unreadable_files_are_refused(tmp_path, content, cause):
    path = tmp_path / "deck"
    path.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(path, max_bytes=1 << 20)


def test_a_missing_file_names_its_neighbour(tmp_path):
    (tmp_path / "filter.cir").touch()
    with pytest.raises(InputError, match=r"Did you mean 'filter\.cir'"):
        read_text(tmp_path / "filtre.cir")


@given(st.binary(max_size=60), st.sampled_from([b"", b"\x1f\x8b", b"\xff\xfe", b"\xef\xbb\xbf"]))
def test_any_bytes_give_text_or_our_error(tmp_path, content, start):
    (tmp_path / "any").write_bytes(start + content)
    try:
        assert "\r" not in read_text(tmp_path / "any")
    except InputError as error:
        assert error.path == tmp_path / "any"


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = write_text(tmp_path / "report", "old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [entry.read_text() for entry in tmp_path.iterdir()] == ["old"]


def test_json_holds_no_nan(tmp_path):
    path = write_json(tmp_path / "a.json", {"values": np.array([1.0, np.nan, np.inf])})
    assert json.loads(path.read_text()) == {"values": [1.0, None, None]}


def test_an_input_is_not_overwritten_through_a_link(tmp_path):
    (tmp_path / "link").symlink_to(write_text(tmp_path / "core.v", ""))
    with pytest.raises(InputError, match="is an input"):
        refuse_overwrite(tmp_path / "link", tmp_path / "core.v")


def test_an_error_survives_the_way_out_of_a_worker():
    error = pickle.loads(pickle.dumps(InputError("no model", "a.cir", 3, "Add it.")))
    assert str(error) == "a.cir:3: no model. Add it."
