"""Our decoders of small messages, against rosbags' encoder."""

import numpy as np
import pytest
from helpers.wire import wire

from gcvo_ros import InputError
from gcvo_ros.geometry import se3
from gcvo_ros.sensors.cdr import DECODERS

T, STAMP = se3.from_euler(1, 2, 3, 0.4, 0.5, 0.6), 1_700_000_000_123_456_789


def messages(frame):
    tf, imu = wire.tf(STAMP, frame, "a", T), wire.imu(STAMP, (1, 2, 3), (4, 5, 6), frame)
    tf.transforms += wire.tf(STAMP + 1, "b", frame, T @ T).transforms
    imu.angular_velocity_covariance[0], imu.linear_acceleration_covariance[0] = 7, -1
    return {"TFMessage": tf, "Imu": imu, "Odometry": wire.odometry(STAMP, T, (frame, "base"))}


def encoded(message, little_endian=True):
    return bytes(
        wire.store.serialize_cdr(message, message.__msgtype__, little_endian=little_endian)
    )


def same(ours, theirs):
    if hasattr(ours, "_fields"):
        return all(same(getattr(ours, name), getattr(theirs, name)) for name in ours._fields)
    if isinstance(ours, list):
        return all(same(*pair) for pair in zip(ours, theirs, strict=True))
    return ours == (tuple(theirs[:1]) if isinstance(theirs, np.ndarray) else theirs)


@pytest.mark.parametrize("little_endian", [True, False])
def test_every_field_is_right_at_every_alignment(little_endian):
    for length in range(9):
        for kind, message in messages("f" * length).items():
            assert same(DECODERS[kind](encoded(message, little_endian)), message), (kind, length)


@pytest.mark.parametrize("kind", DECODERS)
def test_bytes_that_are_no_such_message_are_an_input_error(kind):
    data = encoded(messages("frame")[kind])
    for bad in (b"", data[:50], b"\0\7" + data[2:], data.replace(b"frame", b"fr\xffme")):
        with pytest.raises(InputError):
            DECODERS[kind](bad)
