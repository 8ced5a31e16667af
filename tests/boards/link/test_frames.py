import random
import re
import struct
from pathlib import Path

from empc.boards.link.frames import Deframer, Reply, Request, frame

SPECIFICATION = Path(__file__).parents[3] / "docs" / "serial-link.md"


def test_the_specifications_example():
    lines = re.findall(r"^    \w+ +(7E .* 7E)$", SPECIFICATION.read_text("utf-8"), re.MULTILINE)
    hello, greeting, evaluate, result = map(bytes.fromhex, lines)
    assert evaluate.hex() == "7e0101017d5e000000feffffff75d56d8d7e"  # released, so fixed
    assert Request(0, 256).encode() == hello
    assert Request(1, 257, struct.pack("<2i", 126, -2)).encode() == evaluate
    assert list(map(Reply.parse, Deframer().feed(hello + greeting + result))) == [
        None,
        Reply(0, 256, 0, 0x12345678, bytes([1, 2, 1, 3, 0])),
        Reply(1, 257, 0, 0x12345678, struct.pack("<iB", -1000, 1)),
    ]


def test_messages_survive_any_cutting_and_any_noise_between_frames():
    rng, deframer = random.Random(0), Deframer()
    for _ in range(300):
        message, noise = (bytes(rng.choices(b"\x7e\x7d\x5e\x03\n\0", k=9)) for _ in range(2))
        assert b"\x03" not in frame(message)
        wire, cut = noise + frame(message), rng.randrange(30)
        assert deframer.feed(wire[:cut]) + deframer.feed(wire[cut:]) == [message]


def test_no_dropped_or_changed_byte_gives_another_message():
    message = struct.pack("<BHBIiB", 0x81, 0x7E7D, 0, 0x12345678, -3, 0)
    wire, accepted = frame(message), set()
    for place in range(len(wire)):
        for other in [b"", *(bytes([byte]) for byte in range(256))]:
            accepted.update(Deframer().feed(wire[:place] + other + wire[place + 1 :] + b"\x7e"))
    assert accepted == {message}
