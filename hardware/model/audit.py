"""What a program's fetches look like from the device's side."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

from hardware.model.capture import Capture
from hardware.model.chassis import Chassis

FindingKind = Literal["overflow", "skipped", "repeated", "skipped_record", "ignored_trigger"]

_MEANINGS: dict[FindingKind, str] = {
    "overflow": "samples were overwritten before the program fetched them",
    "skipped": "samples between two fetches were never fetched",
    "repeated": "samples were fetched twice, by fetches that overlap",
    "skipped_record": "records were never fetched, though later ones were",
    "ignored_trigger": "software triggers came while the digitizer was not waiting for one",
}


@dataclass(frozen=True)
class Finding:
    """`count` is over all channels. `record` is the first one that it concerns."""

    kind: FindingKind
    count: int
    record: int

    def __str__(self) -> str:
        return f"{self.count:,} {_MEANINGS[self.kind]} (first in record {self.record})."


def audit(chassis: Chassis) -> list[Finding]:
    """Reading the same samples again in full, or leaving the end of a record, is no fault."""
    counts: Counter[FindingKind] = Counter()
    first_records: dict[FindingKind, int] = {}

    def note(kind: FindingKind, count: int, record: int) -> None:
        if count > 0:
            counts[kind] += count
            first_records.setdefault(kind, record)

    for capture in chassis.captures:
        for (record, _), transfers in sorted(capture.transfers.items()):
            reached, refused = transfers[0].first, False
            for first, stop, overwritten in transfers:
                if stop > reached:
                    note("overflow" if overwritten or refused else "skipped", first - reached, record)
                    if overwritten:
                        note("overflow", stop - max(first, reached), record)
                    elif not refused:
                        note("repeated", reached - first, record)
                    reached, refused = stop, overwritten
        fetched = {record for record, _ in capture.transfers}
        for record in range(min(fetched, default=0), max(fetched, default=0)):
            note("skipped_record", record not in fetched, record)
        note("ignored_trigger", capture.ignored_software_triggers, max(len(capture.records) - 1, 0))
    return [Finding(kind, count, first_records[kind]) for kind, count in counts.items()]


def overflowed_records(capture: Capture) -> set[int]:
    return {record for (record, _), log in capture.transfers.items() if any(each.overwritten for each in log)}
