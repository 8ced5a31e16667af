"""The device end of the serial link, written from docs/serial-link.md alone."""

import os
import struct
import threading
import tty
import zlib
from contextlib import contextmanager, suppress

import numpy as np


def framed(message):
    stuffed = (message + struct.pack("<I", zlib.crc32(message))).replace(b"\x7d", b"\x7d\x5d")
    return b"\x7e" + stuffed.replace(b"\x7e", b"\x7d\x5e") + b"\x7e"


class ModelDevice:
    """`applied` lists the samples that reached the controller."""

    def __init__(self, controller, version=1):
        self.controller, self.version, self.applied = controller, version, []
        self.reset()

    def reset(self):
        self.frame, self.escaped, self.last_number, self.last_reply = b"", False, None, b""

    def receive(self, data):
        replies = b""
        for byte in data:
            if byte == 0x7E:
                if len(self.frame) >= 7 and zlib.crc32(self.frame) == 0x2144DF1C:
                    replies += self.answer(self.frame[:-4])
                self.frame, self.escaped = b"", False
            elif byte == 0x7D and not self.escaped:
                self.escaped = True
            else:
                self.frame += bytes([byte ^ 0x20 * self.escaped])
                self.escaped = False
        return replies

    def answer(self, message):
        (command, number), payload = struct.unpack_from("<BH", message), message[3:]
        n, m = len(self.controller.parameters), len(self.controller.outputs)

        def reply(outcome, payload=b""):
            header = struct.pack("<BHBI", command + 128, number, outcome, self.controller.digest)
            return framed(header + payload)

        if command > 127:
            return b""
        if command > 1:
            return reply(1)
        if len(payload) != 4 * n * command:
            return reply(2)
        if command == 0:
            self.last_reply = reply(0, struct.pack("<BBBH", self.version, n, m, 0b11))
        elif self.last_number is None:
            return reply(3)
        elif number != self.last_number:
            self.applied.append(list(struct.unpack(f"<{n}i", payload)))
            words, status = self.controller.evaluate_lanes(np.array(self.applied[-1:]))
            self.last_reply = reply(0, struct.pack(f"<{m}iB", *words[0], status[0]))
        self.last_number = number
        return self.last_reply


@contextmanager
def on_terminal(answer):
    """The name of a pseudo-terminal that replies `answer(received)`."""
    device_end, host_end = os.openpty()
    tty.setraw(host_end)

    def serve():
        with suppress(OSError):  # the terminal was closed
            while True:
                os.write(device_end, answer(os.read(device_end, 4096)))

    server = threading.Thread(target=serve, daemon=True)
    server.start()
    try:
        yield os.ttyname(host_end)
    finally:
        os.close(host_end)
        server.join(10)
        os.close(device_end)
