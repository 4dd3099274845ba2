"""The sensors that a draft proposes, each with the keys of its [sensors.table] and the reason for each."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from nav.arrays import Array
from nav.settings.datum import Surface
from replay.scenario.draft.belief import follow, use_flag
from replay.scenario.draft.channels import Channel, Record, Scaling
from replay.scenario.draft.rotation import Gyros
from sensors.tables.model import Column


@dataclass
class Proposal:
    kind: str
    file: str
    keys: dict[str, Any] = field(default_factory=dict)
    remarks: dict[str, str] = field(default_factory=dict)
    derived: bool = False
    axes: str | None = None  # as its maker documents them
    beam: tuple[float, ...] | None = None  # a rangefinder's, in those axes
    delay_s: float = 0.0
    height_above: Surface | None = None  # a receiver's, where that is stated
    geoid_m: float | None = None  # above the ellipsoid, where the log holds it
    start_s: float | None = None
    end_s: float | None = None
    pad_height_m: float | None = None  # from a receiver whose height is otherwise left out
    gyros: Gyros | None = None  # the evidence for them
    doubts: list[str] = field(default_factory=list)
    channels: list[Channel] = field(default_factory=list)

    @classmethod
    def of(cls, kind: str, channel: Channel) -> "Proposal":
        """A sensor that lives in this channel's table, and keeps its time."""
        assert channel.timing
        record, proposal = channel.record, cls(kind, channel.record.file)
        if record.table.topic:
            proposal.put("topic", record.table.topic)
        if channel.timing.keys:
            proposal.put("time", channel.timing.keys, channel.timing.remark)
        if record.lines:
            proposal.put("lines", record.lines, "one of the recordings in this file")
        proposal.channels.append(channel)
        return proposal

    @property
    def has_gyros(self) -> bool:
        return self.kind in ("imu", "increments") and not self.keys.get("no_gyros")

    @property
    def columns(self) -> list[tuple[Record, Column]]:
        return [(channel.record, column) for channel in self.channels for column in channel.columns]

    def put(self, key: str, value: Any, remark: str = "") -> None:
        self.keys[key], self.remarks[key] = value, remark

    def read(
        self,
        key: str,
        channel: Channel,
        chosen: Scaling,
        remark: str = "",
        order: list[int] | None = None,
        signs: Array | float = 1.0,
    ) -> None:
        """Have one of its quantities read from a channel, wherever that lies. `remark` adds to the reason."""
        scaling, question = follow(channel, chosen, order, signs)
        self.doubts += filter(None, [question])
        quantity = channel.quantity(scaling, order, signs)
        remark = "; ".join(filter(None, [scaling.why or "the usual unit", remark]))
        host, record = self.channels[0], channel.record
        assert channel.timing and host.timing
        if record.table is not host.record.table:
            quantity |= {"file": record.file} | ({"topic": record.table.topic} if record.table.topic else {})
        if record.table is not host.record.table or channel.timing.keys != host.timing.keys:
            quantity["time"] = channel.timing.keys
        if record.keep_rows:
            quantity["keep_rows"] = record.keep_rows
        self.put(key, quantity, remark)
        self.channels.append(channel)
        self.derived |= channel.derived
        if channel.zero_rows.any():
            self.put("zero_is_missing", True, "the logger writes zeros where it has no reading")
        if channel.held:
            self.put("held_is_missing", True, "the logger repeats a reading until it has a new one")
        clock = [record.table.column(key) for key in [channel.timing.keys.get("column")] if key]
        tallies = [record.table.bad, *(column.bad for column in (*channel.columns, *clock))]
        if sum(tally.count for tally in tallies) > record.table.bad.trailing:
            first = min(row for tally in tallies for row in tally.first)
            self.put("skip_bad_rows", True, f"line {first.line} is the first: {first.cause}")


class LeftOut(NamedTuple):
    channel: Channel
    why: str
    conflicts: bool  # it is a sensor, and disagrees with those that are used
    flags: str  # that bring it in


@dataclass
class Selection:
    """One reading of a whole flight."""

    sensors: list[Proposal] = field(default_factory=list)
    entry: bool = False  # it is no flight from the ground, and nothing tells where it began
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)

    @property
    def channels(self) -> list[Channel]:
        return [channel for each in self.sensors for channel in each.channels]

    def leave_out(self, channel: Channel, why: str, *, conflicts: bool = False, flags: str = "") -> None:
        self.left_out.append(LeftOut(channel, why, conflicts, flags or use_flag(channel)))

    def name_what_is_left_out(self) -> None:
        """Each column once, unless it is used in another role. A conflict is a doubt."""
        named = self.channels
        for channel, why, conflicts, flags in sorted(self.left_out, key=lambda each: not each.conflicts):
            if any(map(channel.shares_columns, named)):
                continue
            named.append(channel)
            text = f"not used: {channel.names}{', as ' * bool(why)}{why}. To use it, give {flags}"
            if conflicts:
                self.doubts.append(f"{text}; to do without it, --use {channel.role}=none")
            else:
                self.notes.append(text)
