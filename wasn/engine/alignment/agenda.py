"""Whose estimator works next: those that hold a lock before those that seek one, and each in its turn."""

from wasn.engine.alignment.member import Member


class Agenda:
    def __init__(self) -> None:
        self._tracking: dict[Member, None] = {}  # ordered sets
        self._searching: dict[Member, None] = {}

    def __bool__(self) -> bool:
        return bool(self._tracking or self._searching)

    def consider(self, member: Member) -> None:
        if member not in self._tracking and member not in self._searching and _due(member):
            (self._searching if member.state == "searching" else self._tracking)[member] = None

    def next(self) -> Member | None:
        for queue in (self._tracking, self._searching):
            while queue:
                member = next(iter(queue))
                del queue[member]
                if _due(member):
                    return member
        return None


def _due(member: Member) -> bool:
    link = member.link
    return link is not None and not link.paused and link.estimator.due()
