import json
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from tests.dashboard.reports import HOSTILE, departed, hostile_event, hostile_report, node, report
from wasn.dashboard.losses import SETTLE_S, FinalLosses
from wasn.dashboard.metrics import exposition
from wasn.dashboard.monitor import Monitor
from wasn.wire.names import one_line

EXAMPLES = Path(__file__).parents[2] / "deploy" / "prometheus"
needs_promtool = pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")


def metrics(*messages, age_s=0):
    monitor = Monitor("tcp://127.0.0.1:1", 2)
    for message in messages:
        monitor.take(message, 0)
    return exposition(monitor, age_s).decode()


def values(text):
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    return {(sample.name, *sample.labels.values()): sample.value for sample in samples}


def promtool(*arguments, text=None):
    done = subprocess.run(["promtool", *arguments], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_values_are_in_base_units_and_the_unknown_is_left_out():
    found = values(metrics(report(node("a"), node("b", "searching", sro_ppm=None, lost_samples=7))))
    assert found["wasn_node_round_trip_seconds", "b"] == 0.002
    assert found["wasn_node_lost_samples_total", "b"] == 7
    assert found["wasn_node_state", "b", "searching"] == 1
    assert ("wasn_node_sro_ppm", "a") in found
    assert ("wasn_node_sro_ppm", "b") not in found


def test_without_a_fusion_no_stale_value_is_served():
    found = values(metrics(report(node("a"), node("b")), age_s=60))
    assert found["wasn_fusion_up",] == found["wasn_in_sync",] == 0
    assert not [key for key in found if key[0].startswith("wasn_node")]


def test_a_node_that_said_goodbye_has_one_series_left():
    found = values(metrics(report(node("a"), node("b"), departed("c"))))
    assert [(key[0], value) for key, value in found.items() if "c" in key] == [("wasn_node_left", 1)]
    assert (found["wasn_in_sync",], found["wasn_nodes",], found["wasn_node_left", "b"]) == (1, 2, 0)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 9999), st.integers(1, 75)), max_size=8))
def test_the_loss_counter_never_falls_and_ends_on_what_was_not_back_filled(outages):
    counts = [0]
    for gone, filled, filling_s in outages:
        counts += [counts[-1] + gone + filled] * filling_s + [counts[-1] + gone] * 6
    losses, totals = FinalLosses(0), []
    # The fusion restarts at the end, and counts from 0.
    for second, count in enumerate(counts + counts[-1:] * int(SETTLE_S) + [0] * 100):
        losses.take(count, second)
        totals.append(losses.total)
    assert totals == sorted(totals)
    assert totals[-1] == sum(gone for gone, _, _ in outages)


def test_hostile_text_stays_a_label():
    found = values(metrics(hostile_report()))
    assert found["wasn_node_info", one_line(HOSTILE), one_line(HOSTILE)] == 1
    assert found["wasn_in_sync",] == 0


@needs_promtool
def test_promtool_accepts_the_metrics_and_the_examples():
    promtool("check", "metrics", text=metrics(hostile_report(), hostile_event()))
    promtool("check", "metrics", text=metrics())
    promtool("check", "config", EXAMPLES / "prometheus.yml")


@needs_promtool
def test_each_alert_fires_on_our_real_metrics_and_none_on_a_healthy_array(tmp_path):
    def case(scrapes, alerts, up=1):
        """`scrapes`: one for each minute, or the one text of them all."""
        texts = [scrapes] * 30 if isinstance(scrapes, str) else scrapes
        minutes = [dict(line.rsplit(" ", 1) for line in text.splitlines() if line[0] != "#") for text in texts]
        series = [{"series": name, "values": " ".join(minute[name] for minute in minutes)} for name in minutes[0]]
        firing = [{"labels": f'{{alertname="{alert}"}}', "value": 1} for alert in alerts]
        return {
            "interval": "1m",
            "input_series": [*series, {"series": 'up{job="wasn"}', "values": f"{up}+0x30"}],
            "promql_expr_test": [
                {
                    "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                    "eval_time": "25m",
                    "exp_samples": firing,
                }
            ],
        }

    def beside_a_reference(**fields):
        return metrics(report(node("a"), node("b", **fields)))

    def losing(count_at):
        monitor, scrapes = Monitor("tcp://127.0.0.1:1", 2), []
        for second in range(0, 1800, 10):
            monitor.take(report(node("a"), node("b", lost_samples=count_at(second))), second)
            scrapes += [exposition(monitor, second).decode()] if second % 60 == 0 else []
        return scrapes

    cases = [
        case(losing(lambda second: 2 * second), []),
        case(losing(lambda second: 500_000 + 160_000 * (second % 120 < 20)), []),  # each outage is back-filled
        case(losing(lambda second: 300 * second), ["WasnNodeLosesAudio"]),
        case(metrics(report(node("a"), node("b"), departed("c"))), []),
        case(metrics(report(node("a"), departed("b"))), ["WasnTooFewNodes"]),
        case("", ["WasnDashboardDown"], up=0),
        case(metrics(), ["WasnFusionDown"]),
        case(metrics(report(node("a"))), ["WasnTooFewNodes"]),
        case(beside_a_reference(state="missing"), ["WasnNodeMissing"]),
        case(beside_a_reference(state="searching"), ["WasnNodeNotInSync"]),
        case(beside_a_reference(fault="muted"), ["WasnNodeFaulty", "WasnNodeNotInSync"]),
        case(beside_a_reference(round_trip_ms=300), ["WasnSlowLink"]),
    ]
    (tmp_path / "cases.yml").write_text(json.dumps({"rule_files": [str(EXAMPLES / "alerts.yml")], "tests": cases}))
    promtool("test", "rules", tmp_path / "cases.yml")
