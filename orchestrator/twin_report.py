"""What the report of a run says of its digital twin."""

from ..reports.page import Block, Cell, Section, Table
from ..reports.timeline import timeline
from .manoeuvres.results import Reorientation
from .parts.onboard.twin_events import History, Span

_MOST_EVENTS = 60


def twin_section(history: History, reorient: Reorientation | None, duration_s: float) -> Section:
    """The timeline of faults, isolations and modes, and the first events."""

    def within(spans: list[Span]) -> list[Span]:
        return [(start, min(end, duration_s)) for start, end in spans]

    lanes = {name: {"fault": within(p.faulty), "isolated": within(p.isolated)} for name, p in history.parts.items()}
    lanes |= {name: {"mode": within(spans)} for name, spans in history.modes.items()}
    if reorient and reorient.replanned_at_s:
        lanes["new plan"] = {"replan": [(time, time) for time in reorient.replanned_at_s]}
    events = history.events(reorient)
    rows: list[list[Cell]] = [
        [f"{event.time_s:g}", event.kind, event.subject, "" if event.delay_s is None else f"{event.delay_s:g}"]
        for event in events[:_MOST_EVENTS]
    ]
    blocks: list[Block] = [timeline(duration_s, lanes, ["isolated", "fault", "mode", "replan"])]
    blocks.append(Table(["Time, s", "Event", "Of", "Delay, s"], rows))
    if events[_MOST_EVENTS:]:
        blocks.append(f"result.json lists all {len(events)} events.")
    return Section("Digital twin", blocks)
