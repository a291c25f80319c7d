"""Messages, checkpoints and cached results as msgpack, with arrays as raw frames. Nothing on the wire can run code."""

from collections.abc import Sequence
from typing import Any

import msgpack
import numpy as np

from ...stream.state import restore, save

FORMAT = 1
INLINE_BYTES = 128  # a frame of its own costs more than copying so few
LARGEST_MESSAGE = 256 << 20


class Malformed(ValueError):
    pass


def encode(value: Any) -> list[bytes]:
    frames = [b""]

    def array(item: np.ndarray) -> msgpack.ExtType:
        if item.nbytes > INLINE_BYTES:
            frames.append(item.tobytes())
        content = len(frames) - 1 if item.nbytes > INLINE_BYTES else item.tobytes()
        return msgpack.ExtType(FORMAT, msgpack.packb((item.dtype.str, item.shape, content)))

    frames[0] = msgpack.packb((FORMAT, save(value)), default=array, unicode_errors="replace")
    return frames


def decode(frames: Sequence[bytes]) -> Any:
    def array(_: int, description: bytes) -> np.ndarray:
        dtype, shape, content = msgpack.unpackb(description)
        if np.dtype(dtype).kind not in "biufc":
            raise TypeError(dtype)
        return np.frombuffer(content if isinstance(content, bytes) else frames[content], dtype).reshape(shape)

    try:
        version, tree = msgpack.unpackb(frames[0], ext_hook=array)
        if version != FORMAT:
            raise ValueError(f"format {version}")
        return restore(tree)
    except Exception as error:  # whatever the bytes were, they were not a message
        raise Malformed(repr(error)) from None


def packed(value: Any) -> bytes:
    """All frames in one piece, for a file."""
    return msgpack.packb(encode(value))


def unpacked(data: bytes) -> Any:
    return decode(msgpack.unpackb(data))
