"""The IIOD text protocol of libiio 0.x, served for one stand-in radio."""

import contextlib
import errno
import socket
import socketserver
import time
from collections.abc import Callable, Mapping

import numpy as np

from .attributes import Attribute
from .chip import ADC, DAC, PHY
from .clock import Clock
from .context_xml import DEVICE_NAMES, describe
from .quirks import Quirks
from .radio import StandInRadio
from .streams import Stream, TransmitStream
from .usb import READ_REQUESTS, REQUEST_LATENCY_S, TUNING_LATENCY_S, WRITE_REQUESTS

_MAX_LINE_BYTES = 1024
_MAX_VALUE_BYTES = 1 << 16
_PULSE_S = 0.05
_RELEASE_S = 0.3
_DEVICE_IDS = {name: device for device, name in DEVICE_NAMES.items()}


class _Gone(Exception):
    """The client has left, or has been cut off."""


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True

    def __init__(
        self,
        address: tuple[str, int],
        radio: StandInRadio,
        clock: Clock,
        identity: Mapping[str, str],
        quirks: Quirks,
    ) -> None:
        super().__init__(address, _Session)
        self.radio, self.clock = radio, clock
        self.xml = describe(radio.attributes, identity)
        self.exclusive = quirks.exclusive
        self.owner: _Session | None = None
        """The connection of the newest context."""
        self.sessions: set[_Session] = set()
        radio.cut_connections = self.cut_connections

    def cut_connections(self) -> None:
        with self.clock.lock:
            for session in self.sessions:
                session.cut()


class _Session(socketserver.StreamRequestHandler):
    """One connection. libiio makes one for attributes, and one for each buffer."""

    server: Server
    disable_nagle_algorithm = True

    def handle(self) -> None:
        self._radio, self._clock = self.server.radio, self.server.clock
        self._stream: Stream | None = None
        self._is_cut = False
        with self._clock.lock:
            if self._radio.outage and self._radio.outage.kind == "disconnect":
                return
            self.server.sessions.add(self)
        try:
            with contextlib.suppress(_Gone, ConnectionError):
                self._serve()
        finally:
            with self._clock.lock:
                self.server.sessions.discard(self)
                self._release()

    def cut(self) -> None:
        self._is_cut = True
        self._release()
        with contextlib.suppress(OSError):
            self.connection.shutdown(socket.SHUT_RDWR)

    def _serve(self) -> None:
        commands: dict[str, Callable[..., bytes]] = {
            "PRINT": self._print,
            "VERSION": lambda: b"0.25.standin\n",
            "TIMEOUT": lambda _: b"0\n",
            "GETTRIG": lambda _: _failure(errno.ENOENT),
            "READ": self._read,
            "WRITE": self._write,
            "SET": self._set,
            "OPEN": self._open,
            "CLOSE": self._close,
            "READBUF": self._read_buffer,
            "WRITEBUF": self._write_buffer,
        }
        while (line := self.rfile.readline(_MAX_LINE_BYTES)).endswith(b"\n"):
            verb, *words = line.decode("ascii", "replace").split() or [""]
            if verb == "EXIT":
                return
            if not verb:
                continue
            if words:
                words[0] = _DEVICE_IDS.get(words[0], words[0])
            try:
                reply = commands[verb](*words)
            except (KeyError, TypeError, ValueError):
                reply = _failure(errno.EINVAL)
            except ConnectionError:
                raise
            except OSError as error:
                reply = _failure(error.errno or errno.EIO)
            self.connection.sendall(reply)

    def _print(self) -> bytes:
        def is_free() -> bool:
            return not self.server.exclusive or self.server.owner not in self.server.sessions

        until_s = time.monotonic() + _RELEASE_S
        with self._clock.lock:
            self._wait_until(lambda: is_free() or time.monotonic() > until_s)
            if not is_free():
                raise OSError(errno.EBUSY, "the interface is claimed")
            self.server.owner = self
        return _with_length(self.server.xml)

    def _cross_usb(self, latency_s: float) -> None:
        """Without the lock: the radio runs on while a request is under way."""
        if self._radio.usb.has_latency:
            time.sleep(latency_s)

    def _attribute(self, key: tuple[str, ...]) -> Attribute:
        self._wait_until(lambda: self._radio.outage is None)
        if key not in self._radio.attributes:
            raise OSError(errno.ENOENT, "no such attribute")
        return self._radio.attributes[key]

    def _read(self, *key: str) -> bytes:
        self._cross_usb(REQUEST_LATENCY_S)
        with self._clock.lock:
            return _with_length(self._attribute(key).read().encode() + b"\0")

    def _write(self, *words: str) -> bytes:
        *key, length = words
        value = self._receive(int(length), _MAX_VALUE_BYTES)
        tunes = key[:1] == [PHY] and key[-1] == "frequency"
        self._cross_usb(TUNING_LATENCY_S if tunes else REQUEST_LATENCY_S)
        with self._clock.lock:
            write = self._attribute(tuple(key)).write
            if write is None:
                raise OSError(errno.EACCES, "read only")
            write(value.rstrip(b"\0").decode("ascii").strip())
            self._radio.log_emissions()
            self._clock.prod()
        return b"%d\n" % len(value)

    def _set(self, device: str, setting: str, blocks: str) -> bytes:
        if setting != "BUFFERS_COUNT":
            raise ValueError(setting)
        with self._clock.lock:
            self._await_release(device)
            self._radio.set_queue_blocks(device, int(blocks))
        return b"0\n"

    def _open(self, device: str, samples: str, mask: str, mode: str = "") -> bytes:
        with self._clock.lock:
            self._await_release(device)
            if self._stream is not None:
                raise OSError(errno.EBUSY, "one buffer to a connection")
            self._stream = self._radio.open(device, int(samples), int(mask, 16), mode == "CYCLIC")
        return b"0\n"

    def _close(self, device: str) -> bytes:
        with self._clock.lock:
            self._stream_of(device)
            self._release()
        return b"0\n"

    def _read_buffer(self, device: str, n_bytes: str) -> bytes:
        stream, n = self._transfer_size(device, ADC, int(n_bytes))
        with self._clock.lock:
            self._await_transfer(stream, n)
            codes = stream.get(n)
            across_s = self._radio.transfer(int(n_bytes), READ_REQUESTS)
        data = (codes if len(stream.columns) == 2 else codes[:, stream.columns]).tobytes()
        reply = b"%d\n%08x\n%b" % (len(data), stream.mask, data)
        _sleep_until(across_s)
        return reply

    def _write_buffer(self, device: str, n_bytes: str) -> bytes:
        stream, n = self._transfer_size(device, DAC, int(n_bytes))
        assert isinstance(stream, TransmitStream)
        with self._clock.lock:
            across_s = self._radio.transfer(int(n_bytes), WRITE_REQUESTS)
        self.connection.sendall(b"0\n")
        data = self._receive(int(n_bytes), 4 * n)
        codes = words = np.frombuffer(data, "<i2").reshape(n, -1)
        if len(stream.columns) < 2:
            codes = np.zeros((n, 2), np.int16)
            codes[:, stream.columns] = words
        _sleep_until(across_s)
        with self._clock.lock:
            self._await_transfer(stream, n)
            stream.submit(codes)
        return b"%d\n" % len(data)

    def _stream_of(self, device: str) -> Stream:
        sends = isinstance(self._stream, TransmitStream)
        if self._stream is None or device != (DAC if sends else ADC):
            raise OSError(errno.EBADF, "not open")
        return self._stream

    def _transfer_size(self, device: str, needed: str, n_bytes: int) -> tuple[Stream, int]:
        stream = self._stream_of(device)
        n, spare = divmod(n_bytes, 2 * len(stream.columns))
        if device != needed or spare or not 0 < n <= stream.block_samples:
            raise ValueError(n_bytes)
        return stream, n

    def _await_transfer(self, stream: Stream, n: int) -> None:
        stream.blocked_on = n
        self._clock.prod()
        self._wait_until(lambda: self._radio.can_transfer(stream, n))
        stream.blocked_on, stream.last_used_s = None, time.monotonic()
        self._clock.prod()

    def _await_release(self, device: str) -> None:
        """Like the daemon, give a client that has just left a moment to be noticed."""
        until_s = time.monotonic() + _RELEASE_S
        self._wait_until(lambda: not self._radio.is_open(device) or time.monotonic() > until_s)
        self._wait_until(lambda: self._radio.outage is None)

    def _wait_until(self, ready: Callable[[], bool]) -> None:
        while not self._is_cut and not ready():
            if not self._clock.ticked.wait(_PULSE_S) or self._radio.outage:
                self._pulse()
        if self._is_cut:
            raise _Gone

    def _pulse(self) -> None:
        """Notice a client that has left, and keep one that the clock holds up from timing out."""
        with contextlib.suppress(BlockingIOError):
            if not self.connection.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT):
                raise _Gone
        if self._clock.waits and self._radio.outage is None and not self._radio.gated:
            with contextlib.suppress(BlockingIOError):
                self.connection.send(b"\n", socket.MSG_DONTWAIT)  # libiio skips empty lines.

    def _receive(self, n_bytes: int, limit: int) -> bytes:
        data = self.rfile.read(n_bytes) if 0 <= n_bytes <= limit else None
        if data is None or len(data) < n_bytes:
            raise _Gone
        return data

    def _release(self) -> None:
        if self._stream is not None:
            self._radio.close(self._stream)
            self._stream = None
            self._clock.ticked.notify_all()
            self._clock.prod()


def _sleep_until(until_s: float) -> None:
    if (left_s := until_s - time.monotonic()) > 0:
        time.sleep(left_s)


def _with_length(body: bytes) -> bytes:
    return b"%d\n%b\n" % (len(body), body)


def _failure(number: int) -> bytes:
    return b"%d\n" % -number
