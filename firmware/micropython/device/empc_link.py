# The device end of empc's serial link, which docs/serial-link.md specifies.
#
# mypy: ignore-errors

import struct
from binascii import crc32

_FLAG, _ESCAPE, _ESCAPE_MASK, _REPLY_BIT, _VERSION = 0x7E, 0x7D, 0x20, 0x80, 1
_HELLO, _EVALUATE = 0, 1
_DONE, _UNKNOWN_COMMAND, _WRONG_LENGTH, _NO_SESSION = 0, 1, 2, 3
_HEADER_BYTES, _CRC_BYTES, _LANE_BYTES = 3, 4, 4
_LONGEST_FRAME = 1024  # keeps endless noise from filling the heap


def serve(controller, source, sink):
    """Answer the requests from `source` on `sink` until it ends. Both may be one machine.UART."""
    device = _Device(controller)
    frame, escaped = bytearray(), False
    while True:
        received = source.read(1)
        if received is None:  # a UART's timeout
            continue
        if not received:
            return
        byte = received[0]
        if byte == _FLAG:
            if _is_request(frame):
                sink.write(device.answer(frame[0], frame[1:3], frame[_HEADER_BYTES:-_CRC_BYTES]))
            frame, escaped = bytearray(), False
        elif byte == _ESCAPE and not escaped:
            escaped = True
        else:
            if len(frame) < _LONGEST_FRAME:
                frame.append(byte ^ _ESCAPE_MASK if escaped else byte)
            escaped = False


class _Device:
    def __init__(self, controller):
        self._controller = controller
        self._last_number = None  # None while there is no session
        self._last_reply = b""

    def answer(self, command, number, payload):
        controller = self._controller
        count = len(controller.inputs)
        if command not in (_HELLO, _EVALUATE):
            return self._reply(command, number, _UNKNOWN_COMMAND)
        if len(payload) != (0 if command == _HELLO else _LANE_BYTES * count):
            return self._reply(command, number, _WRONG_LENGTH)
        if command == _HELLO:
            served = 1 << _HELLO | 1 << _EVALUATE
            result = struct.pack("<BBBH", _VERSION, count, len(controller.outputs), served)
        elif self._last_number is None:
            return self._reply(command, number, _NO_SESSION)
        elif number == self._last_number:
            return self._last_reply
        else:
            for i in range(count):
                controller.inputs[i] = struct.unpack_from("<i", payload, _LANE_BYTES * i)[0]
            status = controller.evaluate()
            result = b"".join(struct.pack("<i", word) for word in controller.outputs)
            result += bytes([status])
        self._last_number = number
        self._last_reply = self._reply(command, number, _DONE, result)
        return self._last_reply

    def _reply(self, command, number, outcome, payload=b""):
        digest = self._controller.DIGEST
        message = struct.pack("<BBBBI", command | _REPLY_BIT, number[0], number[1], outcome, digest)
        message += payload
        frame = bytearray([_FLAG])
        for byte in message + _crc(message):
            if byte in (_FLAG, _ESCAPE):
                frame.append(_ESCAPE)
                byte ^= _ESCAPE_MASK
            frame.append(byte)
        frame.append(_FLAG)
        return frame


def _is_request(frame):
    return (
        len(frame) >= _HEADER_BYTES + _CRC_BYTES
        and frame[0] < _REPLY_BIT
        and frame[-_CRC_BYTES:] == _crc(frame[:-_CRC_BYTES])
    )


def _crc(message):
    return struct.pack("<I", crc32(message))
