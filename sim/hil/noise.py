"""A port that damages what passes through it."""

import random

from empc.boards.link.port import Port

_CTRL_C = 0x03


class NoisyPort:
    """Drops a byte or flips some of its bits, with the chance `rate`, in both directions.

    No byte becomes Ctrl-C, which is how a user stops a MicroPython device.
    """

    def __init__(self, port: Port, rate: float, seed: int) -> None:
        self.name = port.name
        self.dropped = self.flipped = 0
        self._port = port
        self._rate = rate
        self._random = random.Random(seed)

    def write(self, data: bytes) -> None:
        self._port.write(self._damage(data))

    def read(self) -> bytes:
        return self._damage(self._port.read())

    def _damage(self, data: bytes) -> bytes:
        passed = bytearray()
        for byte in data:
            chance = self._random.random()
            if chance < self._rate / 2:
                self.dropped += 1
            elif chance < self._rate:
                self.flipped += 1
                others = [other for other in range(256) if other not in (byte, _CTRL_C)]
                passed.append(self._random.choice(others))
            else:
                passed.append(byte)
        return bytes(passed)
