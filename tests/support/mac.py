"""A cell's settings and traffic ends, for tests that drive the MAC with messages."""

from array import array
from weakref import WeakKeyDictionary

import numpy as np

from plutocell.mac.bs.session import Subscriber
from plutocell.mac.flows import ServiceFlow
from plutocell.mac.formats.channel_report import expand_csi
from plutocell.mac.formats.messages import decode_message
from plutocell.mac.formats.pdu import FRAGMENTED, PACKED, decode_burst, encode_pdu
from plutocell.mac.link.queue import SduQueue
from plutocell.mac.planning.mcs_choice import FORECAST
from plutocell.mac.settings import CellSettings
from plutocell.phy.numerology import PROFILES, FrameLayout

CELL = CellSettings(FrameLayout(PROFILES["5mhz"]))
PROFILE = CELL.layout.profile
DOWN, UP = ServiceFlow(1, "downlink"), ServiceFlow(2, "uplink")
_SENT_BYTES = WeakKeyDictionary()


class Traffic:
    """A source of the SDUs put in `sdus`, or a sink that keeps them there."""

    def __init__(self):
        self.sdus, self.times_opened = [], 0

    def open(self, now_s):
        self.times_opened += 1

    def arrivals(self, now_s, room_bytes):
        sdus, self.sdus = self.sdus, []
        return [(now_s, len(sdu), sdu) for sdu in sdus]

    def stamp(self, data, arrivals_s, sizes, sent_bytes):
        pass

    def deliver(self, payloads, now_s):
        self.sdus += payloads


def packet_from(source, arrival_s, n_bytes):
    """The next packet of a source of test packets."""
    data, sent_bytes = bytearray(n_bytes), _SENT_BYTES.get(source, 0)
    source.stamp(data, array("d", [arrival_s]), array("q", [n_bytes]), sent_bytes)
    _SENT_BYTES[source] = sent_bytes + n_bytes
    return bytes(data)


def next_sdu(queue):
    data, sizes = queue.front(1)
    sdu = bytes(data[: sizes[0]])
    queue.take(1, len(sdu))
    return sdu


def encode_fragments(cid, fragments):
    """A PDU, by its definition."""
    if len(fragments) == 1:
        control, number, data = fragments[0]
        return encode_pdu(cid, (control << 14 | number % 2048 << 3).to_bytes(2) + data, FRAGMENTED)
    packed = b""
    for control, number, data in fragments:
        packed += (control << 22 | number % 2048 << 11 | 3 + len(data)).to_bytes(3) + data
    return encode_pdu(cid, packed, PACKED)


def address(station):
    return (station + 1).to_bytes(6)


def ends(flows, sends):
    """One node's queues and sinks, by SFID."""
    queues = {f.sfid: SduQueue(Traffic(), 32768) for f in flows if f.direction == sends}
    return queues, {f.sfid: Traffic() for f in flows if f.direction != sends}


def subscriber(station, flows=(DOWN, UP)):
    return Subscriber(f"ms{station}", address(station), flows, *ends(flows, "downlink"))


def messages(data, kind=object):
    """The management messages of one kind in a burst."""
    decoded = [decode_message(pdu.payload) for pdu in decode_burst(data).pdus]
    return [message for message in decoded if isinstance(message, kind)]


def expanded(report, n_subchannels):
    """A CQI report's SINR and ripple loss in dB, shape (2, N)."""
    levels_db = np.empty((2, n_subchannels))
    expand_csi(report.levels, report.form, *levels_db)
    return levels_db


def forecast_of(sinr_db, error=0.0, correlation=0.0, diverse=False):
    """Of channels with no ripple. Errors on different subchannels have one `correlation`."""
    forecasts, n_subchannels = np.zeros(len(sinr_db), FORECAST), sinr_db.shape[1]
    forecasts["sinr_db"][:, :n_subchannels] = forecasts["usable_db"][:, :n_subchannels] = sinr_db
    forecasts["n_subchannels"], forecasts["wants_diversity"] = n_subchannels, diverse
    forecasts["error"], forecasts["correlation"] = error, correlation
    return forecasts
