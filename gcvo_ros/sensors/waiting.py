"""Whether a scan should wait for a stream, such as the IMU, to cover its sweep."""

_IN_STEP_NS = 300_000_000  # a stream that is further behind the scans is not waited for


class Wait:
    """A stream is waited for once it flows in step with the scans, until it lets one down."""

    def __init__(self) -> None:
        self._awaited = False
        self._stalled = False  # nothing came between the last two scans; else it is catching up
        self._seen: int | None = None  # the stream's newest stamp at the last scan

    def note_scan(self, newest: int | None, end_ns: int) -> None:
        """A scan that ends at `end_ns` has come, when the stream had reached `newest`."""
        self._stalled, self._seen = newest == self._seen, newest
        if newest is not None and not self._stalled and newest > end_ns - _IN_STEP_NS:
            self._awaited = True

    def holds(self, newest: int | None, end_ns: int, overtaken: bool, expired: bool) -> bool:
        """Whether the scan waits on. It is `overtaken` by later scans, or its time `expired`."""
        if newest is None or newest >= end_ns:
            return False
        if expired or (overtaken and self._stalled):
            self._awaited = False
        return self._awaited
