"""A set of stand-in Plutos, running in threads of this process."""

import ipaddress
import threading
from collections.abc import Iterable, Mapping
from typing import Self

from ..emulator.seeding import rng_for
from ..emulator.spec import ChannelSpec, InterfererSpec
from ..frontend import BASE_STATION, RadioError, Waveform
from . import CLOCK_ATTRIBUTE
from .chip import FACTORY_XO_HZ
from .clock import Clock, tick_samples
from .faults import Fault, Ramp
from .quirks import Quirks
from .radio import StandInRadio
from .room import Room
from .server import Server

_IIOD_PORT = 30431


def loopback_address(uri: str) -> tuple[str, int] | None:
    """The address that `uri` names, if it is a numeric one on this machine's loopback."""
    scheme, _, rest = uri.partition(":")
    host, _, port = rest.partition(":")
    try:
        address = ipaddress.IPv4Address(host), int(port or _IIOD_PORT)
    except ValueError:
        return None
    usable = scheme == "ip" and address[0].is_loopback and 0 <= address[1] < 65536
    return (host, address[1]) if usable else None


class StandIn:
    """Serves from construction until `close`."""

    def __init__(
        self,
        waveform: Waveform,
        radios: Iterable[tuple[tuple[str, int], tuple[str, ...]]],
        channels: Mapping[str, ChannelSpec],
        interferers: Iterable[InterfererSpec] = (),
        seed: int = 0,
        *,
        waits: bool = False,
        quirks: Quirks,
    ) -> None:
        """`radios` pairs each address with the nodes on it. Port 0 takes a free one."""
        tick_s = tick_samples(waveform) / waveform.sample_rate_hz
        placed = []
        for address, nodes in radios:
            station = next((channels[node] for node in nodes if node != BASE_STATION), None)
            rng = rng_for(seed, nodes[0], "stand-in")
            dc_dbfs = station.dc_dbfs if station else None
            placed.append((address, StandInRadio(nodes, tick_s, rng, dc_dbfs, quirks, waits)))
        members = [radio for _, radio in placed]
        self._quirks = quirks
        self._room = Room(waveform, members, channels, interferers, seed, quirks.leakage_snr_db)
        self.clock = Clock(waveform, self._room, members, waits)
        self.radios = {node: radio for radio in members for node in radio.nodes}
        self.uris: dict[str, str] = {}
        """By node."""
        self._servers: list[Server] = []
        self._clock_thread = threading.Thread(target=self.clock.run, daemon=True)
        self._clock_thread.start()
        for address, radio in placed:
            self._serve(address, radio)

    def inject(self, kind: str, node: str, duration_s: float, at_s: float | None = None) -> Fault:
        """Make the radio of `node` fail, now or at an air time. See `faults.FAULT_KINDS`."""
        self._require_node(node)
        with self.clock.lock:
            fault = Fault(kind, node, self.clock.time_s if at_s is None else at_s, duration_s)
            self.clock.schedule(fault.checked(), self.radios[node])
        return fault

    def ramp(
        self, kind: str, node: str, duration_s: float, change: float, at_s: float | None = None
    ) -> None:
        """Change the `drift` or the `path-loss` of a node's radio, from now or an air time."""
        self._require_node(node)
        if kind == "path-loss" and self.radios[node].nodes == (BASE_STATION,):
            raise ValueError("a path belongs to a station; name that")
        with self.clock.lock:
            at_s = self.clock.time_s if at_s is None else at_s
            self._room.ramps.append(Ramp(kind, node, at_s, duration_s, change).checked())

    def close(self) -> None:
        while self._servers:
            server = self._servers.pop()
            server.shutdown()
            server.cut_connections()
            server.server_close()
        self.clock.stop()
        self._clock_thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _require_node(self, node: str) -> None:
        if node not in self.radios:
            raise ValueError(f"{node!r} is no node; use one of {', '.join(self.radios)}")

    def _serve(self, address: tuple[str, int], radio: StandInRadio) -> None:
        identity = {
            "hw_model": "plutocell stand-in for a PlutoSDR Rev.C (Z7010-AD9363A)",
            "hw_serial": f"standin{len(self._servers)}",
            "fw_version": self._quirks.firmware,
            "ad9361-phy,xo_correction": str(FACTORY_XO_HZ),
            "ad9361-phy,model": "ad9363a",
            CLOCK_ATTRIBUTE: "waiting" if self.clock.waits else "free-running",
        }
        try:
            server = Server(address, radio, self.clock, identity, self._quirks)
        except OSError as error:
            self.close()
            raise RadioError(
                f"cannot serve ip:{address[0]}:{address[1]} ({error.strerror}); stop the other "
                "stand-in, or give this radio another port"
            ) from None
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        self._servers.append(server)
        self.uris |= dict.fromkeys(radio.nodes, f"ip:{address[0]}:{server.socket.getsockname()[1]}")
