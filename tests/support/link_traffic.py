"""Seeded traffic for a device of the serial link: requests of every kind, damage and noise."""

import struct

import numpy as np

from tests.support.link import framed
from tests.support.random_tables import random_lanes


def hostile_traffic(controller, frames, seed=0):
    rng = np.random.default_rng(seed)
    chunks = []
    for index, lanes in enumerate(random_lanes(controller, frames, seed)):
        # Few sequence numbers make many repeats. The first requests find no session.
        command = rng.choice([1, 0, 2, 127, 128, 129], p=[0.8, 0.08, 0.03, 0.03, 0.03, 0.03])
        command = 1 if index < 5 else command
        number = rng.choice([0, 1, 256, 0x7D7E, 0xFFFF])
        payload = lanes.astype("<i4").tobytes() if command == 1 else b""
        if rng.random() < 0.1:
            payload = rng.bytes(rng.choice([0, 1, lanes.size * 4 - 1, lanes.size * 4 + 1, 300]))
        message = struct.pack("<BH", command, number) + payload
        frame = bytearray(framed(message[: rng.integers(3)] if rng.random() < 0.03 else message))
        at = rng.integers(len(frame))
        match rng.integers(16):
            case 0:
                frame[at] ^= 1 << rng.integers(8)
            case 1:
                del frame[at:]
            case 2:
                frame[at:at] = rng.choice([0x7D, 0x7E, 0x5D], rng.integers(1, 4)).tolist()
            case 3:
                frame[:0] = rng.bytes(rng.integers(200))
            case 4 if frame[at] not in (0x7D, 0x7E) and frame[at - 1] != 0x7D:
                frame[at : at + 1] = [0x7D, frame[at] ^ 0x20]  # needless stuffing is allowed
        chunks.append(bytes(frame))
    return b"".join(chunks)
