"""Messages and checkpoints as msgpack, with arrays as raw frames. Nothing on the wire can run code."""

from collections.abc import Sequence
from typing import Any

import msgpack
import numpy as np

from ..stream.state import restore, save

FORMAT = 1
LARGEST_MESSAGE = 256 << 20


class Malformed(ValueError):
    pass


def encode(value: Any) -> list[bytes]:
    frames = [b""]

    def array(item: np.ndarray) -> msgpack.ExtType:
        frames.append(item.tobytes())
        return msgpack.ExtType(FORMAT, msgpack.packb((item.dtype.str, item.shape, len(frames) - 1)))

    frames[0] = msgpack.packb((FORMAT, save(value)), default=array, unicode_errors="replace")
    return frames


def decode(frames: Sequence[bytes]) -> Any:
    def array(_: int, description: bytes) -> np.ndarray:
        dtype, shape, frame = msgpack.unpackb(description)
        if np.dtype(dtype).kind not in "biufc":
            raise TypeError(dtype)
        return np.frombuffer(frames[frame], dtype).reshape(shape)

    try:
        version, tree = msgpack.unpackb(frames[0], ext_hook=array)
        if version != FORMAT:
            raise ValueError(f"format {version}")
        return restore(tree)
    except Exception as error:  # whatever the bytes were, they were not a message
        raise Malformed(repr(error)) from None
