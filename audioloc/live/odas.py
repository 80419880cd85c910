"""`--odas`: tracked sources over TCP, byte for byte in the format of ODAS's `sst.tracked` sink."""

import re
import socket
import time
from collections.abc import Callable

from audioloc.errors import InputError
from audioloc.geometry.directions import unit_vectors
from audioloc.live.outlet import PATIENCE_S, Outlet
from audioloc.live.slots import Holder, Slots
from audioloc.support.text import brief, printable

HOP_S = 128 / 16000  # the stream does not carry it, so readers assume that of ODAS's own configurations
INACTIVE_S = 150 * HOP_S  # as there, a silent track is listed for this long
RETRY_S = 1.0

_OBJECT = '{{\n    "timeStamp": {},\n    "src": [\n{}\n    ]\n}}\n'
_SLOT = '        {{ "id": {}, "tag": "{}", "x": {:.3f}, "y": {:.3f}, "z": {:.3f}, "activity": {:.3f} }}'


def parse_address(text: str) -> tuple[str, int]:
    """Return the host and the port of HOST:PORT."""
    match = re.fullmatch(r"(?:\[([\w:.%]+)\]|([\w.-]+)):([0-9]{1,5})", text.strip())
    if not match or not 0 < int(match[3]) < 65536:
        raise InputError(f"--odas {brief(text)} is no address. Write it as HOST:PORT, such as 127.0.0.1:9000.")
    return match[1] or match[2], int(match[3])


class OdasOutlet(Outlet):
    """Connects to a listener, as ODAS does. Unlike ODAS it goes on without one, and keeps trying."""

    def __init__(self, address: tuple[str, int], slots: Slots, may_wait: Callable[[], bool]) -> None:
        self._address, self._slots, self._name = address, slots, printable("{}:{}".format(*address))
        self._socket: socket.socket | None = None
        self._retry_at, self._hops = 0.0, 0
        super().__init__(round(len(self._objects(range(1), 0.0)) / HOP_S), may_wait)
        self.send(b"")  # connects

    def see(self, time_s: float) -> None:
        """Send the slots as they are now, once for each hop up to this time."""
        first, self._hops = self._hops, int(time_s / HOP_S + 1e-6)
        self.send(self._objects(range(first + 1, self._hops + 1), time_s))

    def _objects(self, hops: range, time_s: float) -> bytes:
        slots = ",\n".join(_slot(held, time_s) for held in self._slots.holders)
        return "".join(_OBJECT.format(hop, slots) for hop in hops).encode()

    def _write(self, data: bytes) -> None:
        if self._socket is None and time.monotonic() < self._retry_at:
            return
        was_connected = self._socket is not None
        try:
            self._socket = self._socket or socket.create_connection(self._address, PATIENCE_S)
            self._socket.sendall(data)
        except (OSError, UnicodeError) as error:
            self._close()
            self._retry_at = time.monotonic() + RETRY_S
            reason = printable(getattr(error, "strerror", None) or error)
            cure = "Start the listener: --odas tries every second, and all else goes on."
            if was_connected:
                self._warn(f"The ODAS listener at {self._name} went away ({reason}). {cure}")
            elif not self.warnings:
                self._warn(f"No ODAS listener answers at {self._name} ({reason}). {cure}")

    def _stand_in(self, count: int) -> bytes:
        return b""

    def _too_slow(self) -> str:
        return f"The ODAS listener at {self._name} did not keep up, and missed some hops."

    def _close(self) -> None:
        if self._socket is not None:
            self._socket.close()
        self._socket = None


def _slot(held: Holder | None, time_s: float) -> str:
    if held is None or held.bearing is None or time_s - held.heard_s > INACTIVE_S:
        return _SLOT.format(0, "", 0, 0, 0, 0)
    direction = unit_vectors(held.bearing.azimuth_deg, held.bearing.elevation_deg).round(3) + 0.0
    return _SLOT.format(held.source, "dynamic", *direction, held.bearing.confidence * (held.heard_s == time_s))
