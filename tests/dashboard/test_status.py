import io
import json
import math
import signal

from rich.console import Console

from tests.dashboard.reports import HOSTILE, hostile_report, node, publishing, report
from tests.harness import free_endpoint, wait_for
from wasn.dashboard.terminal import view
from wasn.dashboard.verdict import judge
from wasn.wire.names import one_line


def status(network, fusion, *flags, **options):
    process = network.start("status", "--fusion", fusion, "--timeout", 60, *flags, **options)
    return process.wait(), process.output


def test_the_exit_status_is_the_verdict(network):
    with publishing(report(node("küche"), node("b", level_dbfs=None, follows="c", held_by="talker"))) as fusion:
        code, table = status(network, fusion, env={"PYTHONIOENCODING": "ascii"})
        assert status(network, fusion, "--min-nodes", 3)[0] == 1
    assert code == 0
    assert table.startswith("In sync.")
    assert " ".join(table.splitlines()[-1].split()) == "b locked c talker +62.50 ?0.10 ?0.010 - 0 0 2.0"


def printed(width, *nodes):
    console = Console(width=width, file=io.StringIO())
    console.print(view(report(*nodes), judge(report(*nodes), 2)))
    return [" ".join(line.split()) for line in console.file.getvalue().splitlines()]


def test_a_dead_node_shows_only_its_counts():
    lines = printed(200, node("a"), node("b", "missing", left=True), node("c", "missing", follows="a", slips=3))
    assert lines[-2:] == ["c missing - - - - - 0 3 -", "b left - - - - - 0 0 -"]


def test_a_narrow_terminal_loses_columns_and_wraps_no_row():
    nodes = node("laptop"), node("pi-window", follows="laptop", held_by="background", lost_samples=7, slips=3)
    start = "pi-window locked laptop background +62.50 ±0.10 ±0.010 -30"
    assert [printed(width, *nodes)[-1] for width in (100, 80)] == [f"{start} 7 3 2.0", f"{start} 3"]


def test_json_names_the_node_and_holds_no_nan(network):
    with publishing(report(node("a"), node("b", "missing", sro_ppm=math.nan, follows="a", held_by="talker"))) as fusion:
        code, text = status(network, fusion, "--json")
    answer = json.loads(text)
    assert (code, answer["in_sync"], answer["reference"]) == (1, False, "a")
    assert [problem["node"] for problem in answer["problems"]] == ["b"]
    assert [entry["sro_ppm"] for entry in answer["nodes"]] == [62.5, None]
    assert [(entry["follows"], entry["held_by"]) for entry in answer["nodes"]] == [(None, None), ("a", "talker")]


def test_hostile_text_stays_text(network):
    with publishing(hostile_report()) as fusion:
        code, table = status(network, fusion)
    assert code == 1
    assert table.count(one_line(HOSTILE)) == 6  # the headline, the problem's name and cause, and three cells
    assert "\x1b" not in table


def test_no_fusion_is_a_failure_that_says_where_it_looked(network):
    nowhere = free_endpoint()
    code, text = status(network, nowhere, "--json", "--timeout", 0.2)
    answer, complaint = text.splitlines()
    assert (code, json.loads(answer)["status"]) == (1, "gone")
    assert nowhere in complaint


def test_watch_outlives_a_real_fusion_and_prints_only_changes(network):
    fusion = network.fusion()
    watch = network.start("status", "--fusion", network.publish, "--watch", "--timeout", 1)
    watch.wait_for_output("Waiting for nodes")
    fusion.kill()
    wait_for(lambda: "No contact" in watch.output.rpartition("Waiting for nodes")[2])
    network.fusion()
    wait_for(lambda: "Waiting for nodes" in watch.output.rpartition("No contact")[2])
    assert watch.stop(signal.SIGINT) == 0
    headlines = [line.partition(".")[0] for line in watch.output.splitlines() if line]
    assert all(map(str.__ne__, headlines, headlines[1:]))
