import time

import numpy as np
import pytest

from wasn.engine.memory import Memory, decode
from wasn.fusion.memory_file import MemoryFile, default_path
from wasn.service import SECOND_NS
from wasn.sim.clock import record
from wasn.sim.room import sound_field
from wasn.wire import topics

RATE = 16_000


def memory_of(*rows):
    memory = Memory(RATE)
    memory.note_rows(rows)
    return memory.encode()


def run_once(path):
    """Returns what was loaded, and leaves a memory with the row "new" if it may."""
    file = MemoryFile(path)
    loaded = file.load(RATE)
    file.note_lock(0)
    file.close(lambda: memory_of("new"))
    return loaded


def test_what_is_saved_is_loaded(tmp_path, caplog):
    path = tmp_path / "state" / "room.memory"
    assert [run_once(path), run_once(path)] == [None, memory_of("new")]
    assert (list(path.parent.iterdir()), caplog.text) == ([path], "")


@pytest.mark.parametrize("damaged", [b"", bytes(99), memory_of("old")[:-3], memory_of("old").replace(b"old", b"odd")])
def test_a_damaged_file_is_a_warning_and_is_replaced(tmp_path, caplog, damaged):
    (path := tmp_path / "room.memory").write_bytes(damaged)
    assert run_once(path) is None
    assert "it is damaged" in caplog.text
    assert decode(path.read_bytes(), RATE).rows == ["new"]


def test_a_foreign_file_is_a_warning_and_is_left_alone(tmp_path, caplog):
    (path := tmp_path / "notes.txt").write_text("my notes")
    assert (run_once(path), path.read_text()) == (None, "my notes")
    assert "it is not a room's memory" in caplog.text


def test_a_place_that_cannot_be_written_is_one_warning(tmp_path, caplog):
    file = MemoryFile(tmp_path / "folder" / "room.memory")
    (tmp_path / "folder").write_text("a file is in the way")
    file.note_lock(0)
    for second in range(100):
        file.keep(lambda: memory_of("a"), second * SECOND_NS)
    file.close(lambda: memory_of("a"))
    assert len(caplog.records) == 1


def test_a_day_costs_an_sd_card_few_writes(tmp_path):
    file, asked = MemoryFile(tmp_path / "room.memory"), []
    file.note_lock(0)
    for second in range(0, 86_400, 5):
        file.keep(lambda: asked.append(1) or memory_of("a"), second * SECOND_NS)
    file.close(lambda: memory_of("a"))
    assert 48 <= len(asked) < 70


def test_a_service_keeps_it_in_its_state_directory(monkeypatch, tmp_path):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    assert default_path(5570) == tmp_path / "room-5570.memory"


def test_a_real_fusion_writes_it_when_it_stops_and_a_flag_turns_that_off(network):
    fusion = network.fusion("--reference", "a", "--no-memory")
    path, field = default_path(int(network.listen.rpartition(":")[2])), sound_field(40, 2, seed=0)
    start = ("--start-at", time.time(), "--loop")
    network.play("a", field[0], *start)
    network.play("b", record(np.tile(field[1], 2), 50)[:640_032], *start, "--clock-ppm", 50)
    for remembers in (False, True):
        fusion = network.fusion("--reference", "a") if remembers else fusion
        network.tap(topics.DRIFT).until_node("b", lambda node: node.state == "locked")
        fusion.stop()
        assert path.exists() == remembers
    assert decode(path.read_bytes(), RATE).rates_ppm["b"] == pytest.approx(50, abs=5)
