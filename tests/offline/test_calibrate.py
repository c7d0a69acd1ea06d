import json
import re
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.harness import free_endpoint, write_wav
from tests.offline.recordings import LATE_S, PPM, RATE, TRAVEL_S, pair, wired
from wasn import Drift, NodeStatus, Subscriber, WasnError, calibrate
from wasn.cli import calibrate as command
from wasn.dsp.coherence import Line
from wasn.files.calibration import Calibration, NodeClock, read_calibration
from wasn.offline.calibration import _mean_rate, calibrate_reports
from wasn.offline.placing.course import Course
from wasn.sim.clock import record
from wasn.wire import topics
from wasn.wire.names import check_name


def test_the_json_follows_the_contract_and_the_file_holds_the_same(wasn):
    status, out, error = wasn("calibrate", "a.wav", "b.wav", "--json", "-o", "clocks.json")
    document = json.loads(out)
    (node,) = document["nodes"]
    assert (status, error, document["reference"], node["name"]) == (0, "", "a", "b")
    assert abs(node["sro_ppm"] - PPM) < 3 * node["sro_std_ppm"] < 0.3
    assert node["offset_s"] == pytest.approx(LATE_S, abs=TRAVEL_S)
    assert read_calibration("clocks.json").as_dict() == document


def test_the_table_prints_no_number_that_was_not_measured(wasn):
    write_wav("c.wav", wired(seed=9)[0])
    status, out, error = wasn("calibrate", "a.wav", "b.wav", "c.wav")
    assert (status, error) == (1, "wasn: c.wav: shares no sound with the rest\n")
    assert re.search(r"\nb +\+62\.\d+ ± 0\.\d+ +\+0\.2\d+ ± 0\.010\nc +not measured +not measured\n", out)


def test_a_calibration_of_nothing_does_not_replace_an_older_one(wasn, tmp_path):
    write_wav("b.wav", np.zeros(3 * RATE))
    (tmp_path / "clocks.json").write_text("old")
    assert wasn("calibrate", "a.wav", "b.wav", "-o", "clocks.json").status == 1
    assert (tmp_path / "clocks.json").read_text() == "old"


@pytest.mark.parametrize("arguments", ["a.wav", "a.wav b.wav -o a.wav", "a.wav b.wav --seconds 5", "--seconds nan"])
def test_wrong_usage(wasn, arguments):
    assert wasn("calibrate", *arguments.split()).status == 2


@pytest.mark.parametrize("seconds", [2.3, 4])
def test_a_few_seconds_give_a_rate_with_a_wider_uncertainty(seconds):
    (node,) = calibrate([one[: int(seconds * RATE)] for one in pair()], RATE).nodes
    assert abs(node.sro_ppm - PPM) < min(3 * node.sro_std_ppm, 15)
    assert node.sro_std_ppm < 100 / seconds  # so short a time cannot tell a talker's movement from drift


def test_the_uncertainty_covers_a_rate_that_moved():
    field = wired(40)
    (node,) = calibrate([field[0], record(field[1], np.linspace(18, 22, field.shape[1]))], RATE).nodes
    assert node.sro_ppm == pytest.approx(20, abs=0.2)
    assert 0.6 < node.sro_std_ppm < 2.5


def test_the_uncertainty_covers_a_talker_who_leans_steadily():
    def deviation_ppm(seconds):
        course = Course.straight(Line(0, 0, 20e-6), 0, seconds * RATE, delay_std=0.5, drift_std=1e-6, locked=True)
        return _mean_rate(course).drift_std * 1e6

    assert deviation_ppm(9) == pytest.approx(12, abs=0.2)
    assert deviation_ppm(3600) == pytest.approx(1, abs=0.01)


def test_a_slip_is_not_read_as_drift():
    field = wired(40)
    recording = np.delete(record(field[1], PPM, LATE_S), slice(9 * RATE, 9 * RATE + 800))
    (node,) = calibrate([field[0], recording], RATE).nodes
    assert (node.sro_ppm, node.offset_s) == (pytest.approx(PPM, abs=0.05), pytest.approx(LATE_S, abs=TRAVEL_S))


@pytest.mark.filterwarnings("ignore:node2. shares sound with node1")
def test_rates_and_starts_add_up_along_a_chain():
    field = wired(40)
    recordings = [field[0, : 18 * RATE], record(field[1], 50, 2), record(field[2], -30, 25)]
    far = calibrate(recordings, RATE).nodes[1]
    assert (far.sro_ppm, far.offset_s) == (pytest.approx(-30, abs=0.1), pytest.approx(25, abs=2 * TRAVEL_S))


def report(reference, **nodes):
    statuses = (NodeStatus(name, state, 1, ppm, 0.1, -2.0 * RATE) for name, (state, ppm) in nodes.items())
    return Drift("one", 0, RATE, reference, (NodeStatus(reference, "locked"), *statuses))


def test_only_locked_reports_against_the_last_reference_count():
    reports = [report("old", b=("locked", 99))]
    reports += [report("a", b=one, c=("searching", 7)) for one in [("searching", 50), ("locked", 10), ("locked", 12)]]
    measurement = calibrate_reports(reports)
    b, c = measurement.calibration.nodes
    assert (measurement.calibration.reference, b.sro_ppm, b.offset_s, c.sro_ppm) == ("a", 11, 2, None)
    assert b.sro_std_ppm == pytest.approx(1, abs=0.01)
    assert measurement.failures[0].startswith("c: was never locked")


def test_rates_count_from_a_reference_that_stands_in():
    nodes = NodeStatus("b", "locked", 1, 60.0, 0.1, 0.0), NodeStatus("c", "locked", 1, -20.0, 0.1, 0.0)
    (c,) = calibrate_reports([Drift("one", 0, RATE, "b", nodes)]).calibration.nodes
    assert c.sro_ppm == pytest.approx(-80 / 1.00006)


def test_ctrl_c_gives_what_was_heard_so_far(wasn, monkeypatch):
    reports = [KeyboardInterrupt(), *[report("a", b=("locked", 12))] * 2]

    def receive(self):
        if isinstance(next_one := reports.pop(), KeyboardInterrupt):
            raise next_one
        return next_one

    monkeypatch.setattr(Subscriber, "receive", receive)
    status, out, _ = wasn("calibrate", "--fusion", free_endpoint(), "--json")
    assert (status, json.loads(out)["nodes"][0]["sro_ppm"]) == (0, 12)


def test_a_files_name_becomes_one_that_a_node_can_bear(wasn, tmp_path):
    (tmp_path / "b.wav").rename(tmp_path / "Living room (2).wav")
    status, _, error = wasn("calibrate", "a.wav", "Living room (2).wav", "-o", "clocks.json")
    assert (status, read_calibration("clocks.json").nodes[0].name) == (0, "Living-room-2")
    assert "--name Living-room-2" in error


@given(st.text(max_size=80))
@settings(derandomize=True, deadline=None)
def test_any_name_is_mapped_to_a_valid_one(name):
    mapped = Calibration(f"{name}a", ()).node_names()[f"{name}a"]
    assert check_name(mapped) == mapped


@pytest.mark.parametrize("name", ["(?)", "a b"])
def test_a_name_that_cannot_be_mapped_is_refused(name, tmp_path):
    with pytest.raises(WasnError, match="cannot be a node's name"):
        Calibration("a-b", (NodeClock(name),)).save(tmp_path / "clocks.json")


def test_the_order_of_the_files_does_not_matter():
    (forth,), (back,) = (calibrate(pair()[::step], RATE).nodes for step in (1, -1))
    assert (1 + forth.sro_ppm / 1e6) * (1 + back.sro_ppm / 1e6) == pytest.approx(1, abs=1e-12)
    assert forth.sro_std_ppm == pytest.approx(back.sro_std_ppm, rel=1e-3)


def test_a_fusion_with_one_node_has_nothing_to_calibrate():
    with pytest.raises(WasnError, match="fewer than two nodes"):
        calibrate_reports([report("a")])


def test_a_fusion_that_is_not_there(wasn, monkeypatch):
    monkeypatch.setattr(command, "PATIENCE_S", 0.1)
    status, _, error = wasn("calibrate", "--fusion", free_endpoint())
    assert status == 1
    assert "No fusion answers" in error


def test_a_fusion_is_calibrated_and_the_next_one_is_right_at_once(wasn, network):
    fusion, field, start_at = network.fusion("--reference", "a"), wired(40), time.time()
    looping = ("--start-at", start_at, "--loop")
    network.play("a", field[0], *looping)
    network.play("b", record(np.append(field[1], field[1]), 100)[:640_064], *looping, "--clock-ppm", 100)
    tap = network.tap(topics.DRIFT)
    tap.until_node("b", lambda node: node.state == "locked" and node.sro_std_ppm < 0.5)
    assert wasn("calibrate", "--fusion", network.publish, "--seconds", 1, "-o", "clocks.json").status == 0

    fusion.stop()
    network.fusion("--reference", "a", "--calibration", "clocks.json")
    first = network.tap(topics.DRIFT).until_node("b", lambda node: node.sro_ppm is not None)
    assert first.sro_ppm == pytest.approx(100, abs=1)
