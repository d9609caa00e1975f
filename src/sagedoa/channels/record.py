"""What was found wrong with the channels of one problem, and what was done about it."""

import enum
from collections.abc import Callable
from typing import NamedTuple


class Fault(enum.Enum):
    SILENT = enum.auto()
    STUCK = enum.auto()
    NOISE_ONLY = enum.auto()
    REVERSED = enum.auto()
    DISAGREES = enum.auto()


Faults = tuple[tuple[int, Fault], ...]


class Channels(NamedTuple):
    """Channels are numbered as in the user's data."""

    used: tuple[int, ...]
    faults: Faults = ()  # those that are not in `used` were left out
    evened: tuple[int, ...] = ()  # whose levels were far from the rest, and were evened out
    copies: tuple[int, ...] = ()  # two that hold the same samples

    @classmethod
    def all_of(cls, sensors: int) -> "Channels":
        return cls(tuple(range(sensors)))

    @property
    def left_out(self) -> tuple[int, ...]:
        return tuple(sorted(channel for channel, _ in self.faults if channel not in self.used))

    def with_faults(self, found: dict[int, Fault], suffice: Callable[[list[int]], bool]) -> "Channels":
        """Add faults, keyed by their place in `used`, and leave them out if the other channels `suffice`."""
        known = {channel for channel, _ in self.faults}
        new = tuple((self.used[place], fault) for place, fault in found.items() if self.used[place] not in known)
        others = [channel for place, channel in enumerate(self.used) if place not in found]
        can_leave_out = bool(found) and len(others) >= 2 and suffice(others)
        return self._replace(used=tuple(others) if can_leave_out else self.used, faults=self.faults + new)
