import numpy as np
import pytest

from plutocell.mac.bs.control_grants import ControlScheduler
from plutocell.mac.bs.network_entry import NetworkEntry
from plutocell.mac.formats.messages import FlowRequest, FlowResponse, RegistrationRequest
from plutocell.mac.planning.link_adaptation import measure
from plutocell.mac.planning.planner import Planner
from support.mac import CELL, DOWN, PROFILE, UP, address, messages, subscriber


class ControlPlane:
    """The base station's state machines, with no PHY and no policy."""

    def __init__(self, n_stations=1, flows=(DOWN, UP)):
        self.subscribers = [subscriber(station, flows) for station in range(n_stations)]
        self.planner = Planner(CELL, n_stations)
        self.control = ControlScheduler(CELL, self.planner)
        self.entry = NetworkEntry(self.subscribers, self.planner, self.control)

    @property
    def events(self):
        return [event.kind for event in self.entry.events]

    def sent(self, frame, kind=object):
        self.entry.tick(frame)
        return messages(self.entry.take_messages(frame, 10_000), kind)

    def schedule(self, frame):
        return self.control.schedule(frame, [*self.entry.sessions.values()])

    def take(self, session, message, frame=0):
        self.entry.take_message(session, message, frame, frame * CELL.frame_s)

    def measure(self, station, sinr_db, links=None):
        for link in links or self.planner.directions:
            csi_db = np.full(PROFILE.n_subchannels, sinr_db, np.float64)
            for frame in range(-7, 1):  # enough to show that the channel holds still
                measure(link.links, station, csi_db, np.zeros_like(csi_db), frame)

    def assign_cids(self, station=0, frame=0):
        self.entry.take_ranging_request(address(station), frame)
        return self.entry.sessions[station + 1]

    def register(self, station=0, sinr_db=20.0):
        session = self.assign_cids(station)
        self.take(session, RegistrationRequest())
        self.measure(station, sinr_db)
        return session

    def join(self, station=0, sinr_db=20.0):
        session = self.register(station, sinr_db)
        for request in self.sent(0, FlowRequest):
            self.take(session, FlowResponse(request.cid))
        self.sent(0)
        return session


@pytest.fixture
def control_plane():
    return ControlPlane


@pytest.fixture
def bs():
    return ControlPlane()
