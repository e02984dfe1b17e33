"""The receiving end of a connection: reordering and reassembly."""

from collections.abc import Sequence

from ..flows import MAX_SDU_BYTES, Sink
from ..formats.pdu import HAS_EARLIER, HAS_LATER, SEQUENCE_MODULUS, Fragment

WINDOW = SEQUENCE_MODULUS // 2
# A whole cycle of sequence numbers cannot be lost in fewer bursts or frames than this.
_LOSSES_THAT_COULD_WRAP = 4


class Receiver:
    """Waits up to `reorder_frames` for a missing fragment, which only HARQ can still bring."""

    def __init__(self, sink: Sink, reorder_frames: int = 0) -> None:
        self.delivered_bytes = 0
        """Since its owner last took the count."""
        self._sink = sink
        self._reorder_frames = reorder_frames
        self._expected = 0  # not wrapped, like the keys of `_held`
        # Each with its frame of arrival, and how many sequence numbers it takes.
        self._held: dict[int, tuple[Fragment, int, int]] = {}
        self._partial: bytes | None = None
        self._losses = 0
        self._frame = self._accepted_frame = 0
        self._now_s = 0.0

    def tick(self, frame: int, now_s: float) -> None:
        """Call before a frame's fragments."""
        self._frame, self._now_s = frame, now_s
        # Insertion order is arrival order.
        while self._held and frame - next(iter(self._held.values()))[1] > self._reorder_frames:
            self._skip_to(min(self._held))

    def note_loss(self, count: int = 1) -> None:
        """Bursts or frames that may have held our fragments were lost."""
        self._losses += count

    def accept(self, fragments: Sequence[Fragment]) -> None:
        """Take a PDU's fragments. Without ARQ, they are numbered in a row."""
        ahead = (fragments[0][1] - self._expected) % SEQUENCE_MODULUS
        if self._losses:
            if self._losses >= _LOSSES_THAT_COULD_WRAP and not self._held and self._is_stale():
                self._partial = None
            self._losses = 0
        if ahead or self._held:
            if self._reorder_frames and ahead < WINDOW:
                self._reorder(fragments, self._expected + ahead)
                return
            if not self._is_stale():
                return
            self._skip_to(self._expected + ahead)
        self._expected, self._accepted_frame = self._expected + len(fragments), self._frame
        self._assemble(fragments)

    def _is_stale(self) -> bool:
        """Too long has passed for a repeat to come, so the numbers may have run on unseen."""
        return not self._reorder_frames or self._frame - self._accepted_frame > self._reorder_frames

    def _reorder(self, fragments: Sequence[Fragment], first: int) -> None:
        for number, (control, _, data) in enumerate(fragments, first):
            self._hold((control, number, data), 1)
        self._accepted_frame = self._frame
        self._assemble(self._release())

    def _hold(self, fragment: Fragment, n_numbers: int) -> None:
        self._held.setdefault(fragment[1], (fragment, self._frame, n_numbers))

    def _release(self) -> list[Fragment]:
        """The held fragments that are next in order."""
        in_order: list[Fragment] = []
        while held := self._held.pop(self._expected, None):
            in_order.append(held[0])
            self._expected += held[2]
        return in_order

    def _skip_to(self, number: int) -> None:
        """Give up on what is missing before `number`, keeping the whole SDUs that are held."""
        while self._expected < number:
            self._partial = None
            self._expected = min([number, *self._held])
            self._assemble(self._release())

    def _assemble(self, fragments: Sequence[Fragment]) -> None:
        """Join the next fragments in order, and deliver the SDUs that they complete."""
        partial, sdus = self._partial, []
        for control, _, data in fragments:
            if control & HAS_EARLIER:
                if partial is None or len(partial) + len(data) > MAX_SDU_BYTES:
                    partial = None
                    continue
                data = partial + data
            if control & HAS_LATER:
                partial = data
            else:
                partial = None
                sdus.append(data)
                self.delivered_bytes += len(data)
        self._partial = partial
        if sdus:
            self._sink.deliver(sdus, self._now_s)
