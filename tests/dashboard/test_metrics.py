import json
import shutil
import subprocess
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.dashboard.reports import HOSTILE, hostile_event, hostile_report, node, report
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
    def case(text, alerts, up=1):
        lines = [line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#")]
        # A counter grows each minute by its value.
        series = [{"series": name, "values": f"{value}+{value if '_total' in name else 0}x30"} for name, value in lines]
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

    cases = [
        case(beside_a_reference(lost_samples=100), []),
        case("", ["WasnDashboardDown"], up=0),
        case(metrics(), ["WasnFusionDown"]),
        case(metrics(report(node("a"))), ["WasnTooFewNodes"]),
        case(beside_a_reference(state="missing"), ["WasnNodeMissing"]),
        case(beside_a_reference(state="searching"), ["WasnNodeNotInSync"]),
        case(beside_a_reference(fault="muted"), ["WasnNodeFaulty", "WasnNodeNotInSync"]),
        case(beside_a_reference(lost_samples=20_000), ["WasnNodeLosesAudio"]),
        case(beside_a_reference(round_trip_ms=300), ["WasnSlowLink"]),
    ]
    (tmp_path / "cases.yml").write_text(json.dumps({"rule_files": [str(EXAMPLES / "alerts.yml")], "tests": cases}))
    promtool("test", "rules", tmp_path / "cases.yml")
