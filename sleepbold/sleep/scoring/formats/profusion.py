"""The XML of Compumedics Profusion, and the NSRR's that was made from it."""

from pathlib import Path
from xml.etree.ElementTree import Element

from sleepbold.errors import BadDataError
from sleepbold.sleep.labels import decode_stages
from sleepbold.sleep.scoring.clock_times import Moment, parse_moment
from sleepbold.sleep.scoring.records import Sheet, events_table
from sleepbold.sleep.stages import UNSCORED

_Event = tuple[object, object, str]


def read(path: Path, root: Element) -> Sheet:
    """Read a code for each epoch from the recording's start, and the scored events."""
    try:
        epoch = float(root.findtext("EpochLength", "30").replace(",", "."))
        if not 1 <= epoch <= 600:
            raise ValueError
    except ValueError:
        raise BadDataError(f"{path} has no usable <EpochLength>. Give it in seconds.") from None
    events: list[_Event] = [
        (number * epoch, epoch, _stage(own.text or ""))
        for number, own in enumerate(root.iterfind(".//SleepStages/SleepStage"))
    ]
    events += [_event(own, own.findtext("Name", "")) for own in root.iter("ScoredEvent")]
    return _sheet(path, events, epoch=epoch)


def read_nsrr(path: Path, root: Element) -> Sheet:
    """Read events such as ``Stage 2 sleep|2``; the first gives the recording's clock time."""
    events, zero = [], None
    for own in root.iter("ScoredEvent"):
        concept = own.findtext("EventConcept", "").strip()
        name, _, code = concept.partition("|")
        if own.find("ClockTime") is not None and concept == "Recording Start Time":
            # The date is a placeholder in the NSRR's files.
            zero = parse_moment(own.findtext("ClockTime", "").strip().rpartition(" ")[2])
        elif own.findtext("EventType", "").strip().lower().startswith("stages"):
            events.append(_event(own, _stage(code) if code else name))
        else:
            events.append(_event(own, name))
    return _sheet(path, events, zero=zero if zero and zero.seconds else None)


def _stage(code: str) -> str:
    """Both formats number the stages after Rechtschaffen and Kales, with 9 for unscored."""
    code = code.strip()
    stage = decode_stages([int(code)], "rk")[0] if code.isdecimal() and len(code) < 9 else code
    return f"Sleep stage {'?' if stage in (UNSCORED, '') else stage}"


def _event(element: Element, label: str) -> _Event:
    return element.findtext("Start", ""), element.findtext("Duration", ""), label


def _sheet(
    path: Path, events: list[_Event], epoch: float | None = None, zero: Moment | None = None
) -> Sheet:
    table = events_table(path, *([event[part] for event in events] for part in range(3)))
    return Sheet(table, epoch=epoch, zero=zero, from_recording=True)
