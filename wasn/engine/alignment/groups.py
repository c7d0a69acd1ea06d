"""Says when some nodes share sound with each other, but none with the reference or any node that is aligned to it."""

from wasn.engine.alignment.graph import Graph
from wasn.engine.intake.feed import Feed, Report

PATIENCE_S = 20.0  # for a trial to join the groups after all
MAX_NAMES = 6


class GroupWatch:
    def __init__(self, graph: Graph, report: Report) -> None:
        self._graph, self._report = graph, report
        self._since_s: dict[frozenset[str], float | None] = {}  # None once it has been reported

    def review(self, reference: Feed, now_s: float) -> None:
        groups: dict[Feed, set[str]] = {}
        for feed, place in self._graph.places.items():
            link = self._graph.parent_link(feed)
            if place.root is not reference and place.parent and link and link.state != "searching":
                groups.setdefault(place.root, set()).update((feed.name, place.parent.name))
        self._since_s = {group: self._since_s.get(group, now_s) for group in map(frozenset, groups.values())}
        for group, since_s in self._since_s.items():
            if since_s is not None and now_s - since_s > PATIENCE_S:
                self._since_s[group] = None
                text = (
                    f"{listed(sorted(group))} share sound with each other, but none with the group of {reference.name}"
                )
                self._report("groups", min(group), f"{text}; give each room a fusion of its own")


def listed(names: list[str]) -> str:
    """As in "a, b and c"."""
    if len(names) > MAX_NAMES:
        names = [*names[: MAX_NAMES - 1], f"{len(names) - MAX_NAMES + 1} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]
