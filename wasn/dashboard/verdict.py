"""The one answer to "is my array in sync, and if not, which node and why?", for page, metrics and terminal."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

from wasn.wire.names import one_line
from wasn.wire.topics import Drift, NodeStatus

# Silence is normal, so a node that coasts counts as in sync until it may be this far off: then the upper half of
# the band is lost to a beamformer.
HOLDING_LIMIT_SAMPLES = 1.0
GONE_AFTER_S = 3.0  # six reports in a row did not come

Status = Literal["ok", "waiting", "problem", "gone"]


@dataclass(frozen=True, slots=True)
class Verdict:
    status: Status  # `waiting`: nothing is broken, but nodes or locks are still to come
    headline: str
    detail: str
    problems: dict[str, str] = field(default_factory=dict)  # why each of these nodes is not in sync, the worst first

    @property
    def in_sync(self) -> bool:
        return self.status == "ok"

    def as_map(self) -> dict[str, Any]:
        problems = [{"node": node, "reason": reason} for node, reason in self.problems.items()]
        return asdict(self) | {"in_sync": self.in_sync, "problems": problems}


def cleaned(report: Drift) -> Drift:
    """The report with each text as one printable line, and with None for each number that is not finite."""

    def clean(value: Any) -> Any:
        if isinstance(value, str):
            return one_line(value)
        return None if isinstance(value, float) and not math.isfinite(value) else value

    nodes = (NodeStatus(**{key: clean(value) for key, value in asdict(node).items()}) for node in report.nodes)
    return replace(report, stream=clean(report.stream), reference=clean(report.reference), nodes=tuple(nodes))


def present(report: Drift) -> list[NodeStatus]:
    """The nodes that belong to the array: all but those that said goodbye."""
    return [node for node in report.nodes if not node.left]


def without_readings(node: NodeStatus) -> NodeStatus:
    """The node with its counts, but without the values that would be taken for current measurements."""
    kept = ("name", "state", "channels", "lost_samples", "dropped_messages", "slips", "device", "fault", "left")
    return NodeStatus(**{key: getattr(node, key) for key in kept})


def as_shown(node: NodeStatus) -> NodeStatus:
    """Hides the readings of a node that is missing or has left. The fusion still extrapolates them."""
    return without_readings(node) if node.left or node.state == "missing" else node


def count(number: int, noun: str = "node") -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def problem(node: NodeStatus) -> str | None:
    """Why the node is not in sync, or None if it is."""
    if node.fault:
        return node.fault
    if node.state == "locked":
        return None
    if node.state == "missing":
        return "No audio arrives. Check its power, its network and its microphone."
    if node.state == "searching":
        return "No lock yet. It needs a few seconds of sound that the other nodes hear too."
    if node.state != "holding":
        return f"Its state, {node.state!r}, is unknown to this version of wasn."
    if node.delay_std_samples is None:
        return "It hears no common sound, and cannot tell how far off it is."
    if node.delay_std_samples > HOLDING_LIMIT_SAMPLES:
        return f"It hears no common sound, and may be off by {node.delay_std_samples:.1f} samples by now."
    return None


def no_fusion(why: str) -> Verdict:
    return Verdict("gone", "No contact with the fusion", why)


def judge(report: Drift, min_nodes: int) -> Verdict:
    nodes = present(report)
    broken = {node.name for node in nodes if node.fault or node.state not in ("locked", "searching")}
    worst_first = sorted(nodes, key=lambda node: node.name not in broken)
    problems = {node.name: reason for node in worst_first if (reason := problem(node))}
    others = f"{len(nodes) - len(problems)} of {count(len(nodes))} in sync.{_who_left(report)}"
    if problems:
        who = f"{next(iter(problems))} is" if len(problems) == 1 else f"{len(problems)} nodes are"
        if broken & problems.keys():
            return Verdict("problem", f"{who} not in sync", others, problems)
        return Verdict("waiting", f"{who} still searching", others, problems)
    if len(nodes) < min_nodes:
        joined = f"{len(nodes)} of at least {count(min_nodes)} joined.{_who_left(report)}"
        return Verdict(
            "waiting",
            "Waiting for nodes",
            f"{joined} Add one with the code that 'wasn start' shows, or with 'wasn node'.",
        )
    return Verdict("ok", "In sync", _in_sync_detail(report) + _who_left(report))


def _who_left(report: Drift) -> str:
    names = [node.name for node in report.nodes if node.left]
    if not names:
        return ""
    return f" {names[0]} has left." if len(names) == 1 else f" {len(names)} nodes have left."


def _in_sync_detail(report: Drift) -> str:
    followers = [node for node in present(report) if node.name != report.reference]
    if not followers:
        return "Only the reference has joined."
    text = f"{count(len(followers))} {'is' if len(followers) == 1 else 'are'} aligned with {report.reference}"
    stds = [node.delay_std_samples for node in followers if node.delay_std_samples is not None]
    if len(stds) == len(followers):
        text += f", with a timing uncertainty of at most {max(stds):.2g} samples"
    holding = sum(node.state == "holding" for node in followers)
    return f"{text}. {count(holding)} holding until there is sound again." if holding else f"{text}."
