"""Pieces into signals: across the ends of stretches, and with the neighbours that share their directions."""

from sagedoa.scanning.bearings import Finder
from sagedoa.scanning.detect import find_pieces
from sagedoa.scanning.guard_bands import CLEAR, are_apart
from sagedoa.scanning.patch import Patch, patch_of, without_bursts
from sagedoa.scanning.products import without_products
from sagedoa.scanning.stretches import Framing, Stretch

PAUSE = 4  # frames, over which a signal is still one
_SKIRT = 3  # bins


class OpenSignals:
    """Those that may yet go on."""

    def __init__(self, finder: Finder) -> None:
        self.finder = finder
        self.patches: list[Patch] = []

    def add_stretch(self, stretch: Stretch) -> None:
        framing = self.finder.framing
        patches = _patches_in(stretch, self.finder)
        new = [patch for patch in patches if not _continues(self.patches, patch, stretch.first)]
        if framing.signal.is_complex:
            new = without_products(new, patches, stretch, framing)
        self.patches = _gathered(self.patches + new, self.finder)

    def add_patches(self, patches: list[Patch], boundary: int) -> None:
        """Those that were found apart from these, from the frame `boundary` on."""
        new = [patch for patch in patches if not _continues(self.patches, patch, boundary)]
        self.patches = _gathered(self.patches + new, self.finder)

    def ended(self, end: float) -> list[Patch]:
        """Take out those that stopped before this frame, or that have lasted for as long as is allowed."""
        done = [one for one in self.patches if one.last + PAUSE < end - 1 or one.duration >= self.finder.most_frames]
        self.patches = [patch for patch in self.patches if patch not in done]
        return sorted(done, key=_order)


def _patches_in(stretch: Stretch, finder: Finder) -> list[Patch]:
    framing = finder.framing
    calm = stretch.samples
    pieces = find_pieces(stretch, framing, finder.narrow)
    if finder.narrow < len(framing.bins) and not framing.crossing:  # a fade that all share would be a sound itself
        calm = without_bursts(stretch, pieces, framing.hop)
    return list(filter(None, (patch_of(piece, stretch, framing, finder.narrow, calm) for piece in pieces)))


def _order(patch: Patch) -> tuple[int, int]:
    return patch.first // PAUSE, patch.bins[0]


def _continues(known: list[Patch], patch: Patch, boundary: int) -> bool:
    """Join a patch to one of much the same band that the stretch's start cut it from, wherever its sources moved."""
    cut_off = [
        old for old in known if old.last >= boundary - 2 and old.first < boundary and patch.first <= boundary + 1
    ]
    alike = [float(((old.spectrum / old.energy) ** 0.5) @ ((patch.spectrum / patch.energy) ** 0.5)) for old in cut_off]
    if max(alike, default=0.0) < 0.7:
        return False
    cut_off[alike.index(max(alike))].join(patch)
    return True


def _gathered(patches: list[Patch], finder: Finder) -> list[Patch]:
    """Let each patch, strongest first, take in the neighbours that come from its directions."""
    left = sorted(patches, key=lambda patch: -patch.energy)
    kept = []
    while left:
        patch = left.pop(0)
        strangers = list[Patch]()
        while near := [
            other for other in left if other not in strangers and _are_neighbours(patch, other, finder.framing)
        ]:
            for other in near:
                if finder.share_a_source(patch, other):
                    patch.join(other)
                    left.remove(other)
                else:
                    strangers.append(other)
                    other.stronger = patch.sources if other.stronger is None else other.stronger
        kept.append(patch)
    return kept


def _are_neighbours(patch: Patch, other: Patch, framing: Framing) -> bool:
    if max(other.first - patch.last, patch.first - other.last) > PAUSE:
        return False
    if not framing.signal.carrier:  # a sound's harmonics may lie anywhere
        return True
    low, high = patch.bins
    is_within = patch.first - PAUSE <= other.first and other.last <= patch.last + PAUSE
    at_an_end = other.duration <= PAUSE and min(abs(other.first - patch.first), abs(other.last - patch.last)) <= PAUSE
    gap = max(other.reach[0] - patch.reach[1], patch.reach[0] - other.reach[1])
    if at_an_end:  # switching spreads over the whole band
        return True
    is_near = gap <= (max(_SKIRT, high - low) if is_within else 0)
    may_be_channels = all(one.is_steady and one.snr > CLEAR for one in (patch, other))
    return is_near and not (may_be_channels and are_apart(patch.spectrum, other.spectrum))
