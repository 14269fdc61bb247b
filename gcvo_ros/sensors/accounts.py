"""One account for each input: found, used, corrected, or not used and why.

The log, `/diagnostics` and a run's summary all read it. A source is a LiDAR's topic, or a kind.
"""

import logging
from collections import Counter
from typing import NamedTuple

IMU, WHEELS, GNSS = "imu", "wheels", "gnss"


class Account(NamedTuple):
    used: bool
    why: str


class _Note(NamedTuple):
    text: str
    prevents: bool  # the source's use, at present


class Accounts:
    """The feed keeps what it knows in one, and the localizer in another. Any thread may read."""

    def __init__(self) -> None:
        self.topics: dict[str, str] = {}  # by source
        self.uses = Counter[str]()  # the scans that each source went into
        self._notes: dict[tuple[str, str], _Note] = {}  # by source and subject
        self._logged: set[tuple[str, str]] = set()

    @property
    def faults(self) -> dict[str, str]:
        """The sources that cannot be used at present, and why."""
        return {key[0]: note.text for key, note in list(self._notes.items()) if note.prevents}

    def corrected(self, source: str, subject: str, text: str) -> None:
        """The source is used, once a fault of its own is allowed for."""
        self._note(source, subject, _Note(text, prevents=False))

    def unused(self, source: str, subject: str, text: str) -> None:
        self._note(source, subject, _Note(text, prevents=True))

    def remark(self, source: str, subject: str, text: str) -> None:
        """Of something that is no fault, and so is not logged."""
        self._notes[source, subject] = _Note(text, prevents=False)

    def settled(self, source: str, subject: str) -> None:
        self._notes.pop((source, subject), None)

    def by_topic(self, other: "Accounts") -> dict[str, Account]:
        """Of the sources that either has found."""
        notes, accounts = [*self._notes.items(), *other._notes.items()], {}
        for source, topic in (other.topics | self.topics).items():
            own = [note for key, note in notes if key[0] == source]
            uses = self.uses[source] + other.uses[source]
            texts = [f"used for {uses} scans"] if uses else []
            texts += [note.text for note in own]
            used = uses > 0 and not any(note.prevents for note in own)
            accounts[topic] = Account(used, "; ".join(texts) or "no scan has come with it")
        return accounts

    def _note(self, source: str, subject: str, note: _Note) -> None:
        self._notes[source, subject] = note
        if (source, subject) not in self._logged:
            self._logged.add((source, subject))
            logging.getLogger(__name__).warning("%s", note.text)
