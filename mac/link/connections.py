"""One end of all the transport connections between the base station and one mobile."""

from ..flows import ServiceFlow, Sink
from ..formats.arq_messages import MAX_ACK_BYTES, ArqDiscard, ArqFeedback, feedback_pdu
from ..formats.messages import Message, decode_message
from ..formats.pdu import PDU_OVERHEAD_BYTES, Burst, MalformedError
from ..settings import CellSettings
from .arq import ArqReceiver, ArqSender
from .queue import SduQueue
from .receiving import Receiver
from .sending import Sender, fill_burst

_ACKS_PER_FLOW = 3
_FEEDBACK_OVERHEAD_BYTES = PDU_OVERHEAD_BYTES + 1


class Connections:
    def __init__(self, cell: CellSettings, basic_cid: int, primary_cid: int) -> None:
        self.basic_cid, self.primary_cid = basic_cid, primary_cid
        self.senders: list[Sender] = []
        self.receivers: dict[int, Receiver] = {}
        self.feedback_bytes = 0
        """What the ARQ feedback on our receivers should have."""
        self.peer_feedback_bytes = 0
        """The same for the other end's."""
        self._arq_senders: dict[int, ArqSender] = {}
        self._arq_receivers: dict[int, ArqReceiver] = {}
        self._cell = cell

    def add_sender(self, cid: int, flow: ServiceFlow, queue: SduQueue, now_s: float) -> Sender:
        if flow.arq_block_bytes:
            self._arq_senders[cid] = ArqSender(cid, flow, queue, self._cell, self.basic_cid)
        self.senders.append(self._arq_senders.get(cid) or Sender(cid, flow, queue, self._cell))
        self._size_feedback()
        queue.open(now_s)
        return self.senders[-1]

    def add_receiver(self, cid: int, flow: ServiceFlow, sink: Sink, now_s: float) -> None:
        if flow.arq_block_bytes:
            self._arq_receivers[cid] = ArqReceiver(sink, cid, flow.arq_block_bytes)
        reorder_frames = self._cell.harq_life_frames
        self.receivers[cid] = self._arq_receivers.get(cid) or Receiver(sink, reorder_frames)
        self._size_feedback()
        sink.open(now_s)

    def remove(self, cid: int) -> None:
        """End one connection. Its queue keeps what it holds, for the next."""
        self.senders[:] = [sender for sender in self.senders if sender.cid != cid]
        self._arq_senders.pop(cid, None)
        self._arq_receivers.pop(cid, None)
        self.receivers.pop(cid, None)
        self._size_feedback()

    def close(self) -> None:
        for sender in self.senders:
            sender.queue.flush()

    def take_delivered_bytes(self) -> int:
        """What has been delivered since the last call."""
        total = 0
        for receiver in self.receivers.values():
            total += receiver.delivered_bytes
            receiver.delivered_bytes = 0
        return total

    def tick(self, received_frame: int, sent_frame: int, now_s: float) -> None:
        for receiver in self.receivers.values():
            receiver.tick(received_frame, now_s)
        for sender in self.senders:
            sender.tick(sent_frame, now_s)

    def fill(self, room_bytes: int) -> bytes:
        if len(self.senders) == 1:
            return self.senders[0].fill(room_bytes)
        return fill_burst(self.senders, room_bytes)

    def note_loss(self, count: int = 1) -> None:
        for receiver in self.receivers.values():
            receiver.note_loss(count)

    def receive(self, burst: Burst, seen_frame: int) -> list[Message]:
        """Take a burst's data and ARQ messages, and return its other messages to us.

        seen_frame: the last of our frames that the other end had seen when it wrote the burst.
        """
        messages: list[Message] = []
        pdus, _, intact = burst
        for cid, payload, fragments in pdus:
            if cid in self.receivers:
                if fragments:
                    self.receivers[cid].accept(fragments)
                else:
                    self.note_loss()
            elif cid == self.basic_cid or cid == self.primary_cid:
                if payload and payload[0] == ArqFeedback.TYPE:
                    for sender in self._arq_senders.values():
                        sender.acknowledge(payload, seen_frame)
                    continue
                try:
                    message = decode_message(payload)
                except MalformedError:
                    self.note_loss()
                    continue
                if not isinstance(message, ArqDiscard):
                    messages.append(message)
                elif message.cid in self._arq_receivers:
                    self._arq_receivers[message.cid].discard(message.number)
        if not intact:
            self.note_loss()
        return messages

    def feedback(self, room_bytes: int) -> bytes:
        """An ARQ feedback PDU for as many flows as fit, or nothing."""
        receivers, room_acks = (
            self._arq_receivers,
            (room_bytes - _FEEDBACK_OVERHEAD_BYTES) // MAX_ACK_BYTES,
        )
        if not receivers:
            return b""
        per_flow, acks = min(room_acks // len(receivers), _ACKS_PER_FLOW) or 1, []
        for receiver in receivers.values():
            acks += receiver.feedback(per_flow)
        if len(receivers) > 1:
            # The next PDU starts with another flow, so none is starved when room is short.
            first = next(iter(receivers))
            receivers[first] = receivers.pop(first)
        return feedback_pdu(self.basic_cid, acks[:room_acks]) if room_acks > 0 else b""

    def _size_feedback(self) -> None:
        self.feedback_bytes = feedback_room(len(self._arq_receivers))
        self.peer_feedback_bytes = feedback_room(len(self._arq_senders))


def feedback_room(n_arq_flows: int) -> int:
    """Bytes worth granting for `Connections.feedback`."""
    return n_arq_flows and _FEEDBACK_OVERHEAD_BYTES + MAX_ACK_BYTES * (n_arq_flows + 1)
