"""Whose estimator works next: those that hold a lock before those that seek one, and each in its turn."""

from wasn.engine.alignment.link import Link


class Agenda:
    def __init__(self) -> None:
        self._tracking: dict[Link, None] = {}  # ordered sets
        self._searching: dict[Link, None] = {}

    def __bool__(self) -> bool:
        return bool(self._tracking or self._searching)

    def consider(self, link: Link) -> None:
        if link not in self._tracking and link not in self._searching and _due(link):
            (self._searching if link.state == "searching" else self._tracking)[link] = None

    def next(self) -> Link | None:
        for queue in (self._tracking, self._searching):
            while queue:
                link = next(iter(queue))
                del queue[link]
                if _due(link):
                    return link
        return None


def _due(link: Link) -> bool:
    return not link.paused and link.estimator.due()
