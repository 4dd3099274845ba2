"""The order of belief: a flag, the file's header, a logger's profile, the readings, and last a name.

`choose` ranks a channel's units by the evidence. `follow` is the only way from there into a draft: it keeps a
stated unit whatever the evidence, and turns each conflict or tie into a question.
"""

import re
import shlex
from collections.abc import Sequence

import numpy as np

from nav.arrays import Array
from replay.scenario.draft.channels import EVEN, Channel, Record, Scaling
from sensors.tables.model import Column


def choose(options: Sequence[Scaling], *, matters: bool = True) -> Scaling:
    """The likeliest unit, with its nearest rival if the two are even and the choice matters.

    Two sensors that disagree fit each other best in a unit that shrinks one of them to nothing. So a unit
    that is unlikely in itself wins only if another sensor moves with it.
    """
    least = min(each.cost for each in options)
    credible = [each for each in options if each.agrees or each.cost < least + EVEN]
    best, *others = sorted(credible, key=lambda each: each.total)
    even = [each for each in others if each.total < best.total + EVEN and each.differs(best)]
    return best._replace(rival=even[0] if even and matters else None)


def follow(
    channel: Channel, chosen: Scaling, order: Sequence[int] | None = None, signs: Array | float = 1.0
) -> tuple[Scaling, str | None]:
    """The unit to write, and the question that it leaves open."""

    def flag(scaling: Scaling) -> str:
        return use_flag(channel, scaling, order, signs)

    if not channel.statements:
        question = chosen.rival and (
            f"the data cannot tell the unit of {channel.names}. Confirm the draft's with {flag(chosen)}, "
            f"or give {flag(chosen.rival)}"
        )
        return chosen, question or None
    stated, *lower = channel.statements
    said = f"{channel.names} is read in {stated.name} ({stated.why})"
    if chosen.differs(stated):
        return stated, f"{said}, but the readings fit {chosen.name}. If that is right, give {flag(chosen)}"
    other = next((each for each in lower if each.differs(stated)), None)
    if other and not channel.unit_is_given:
        return stated, (
            f"{said}, and not in {other.name} ({other.why}). Confirm that with {flag(stated)}, "
            f"or give {flag(other)}"
        )
    return stated, None


def use_flag(
    channel: Channel,
    scaling: Scaling | None = None,
    order: Sequence[int] | None = None,
    signs: Array | float = 1.0,
) -> str:
    """The flag that reads this channel: in this unit, with its columns in this order and with these signs."""
    order = order or range(len(channel.columns))
    turned = np.array(channel.signs or [1.0] * len(channel.columns))[list(order)] * signs
    record = channel.record
    names = ",".join(
        "-" * bool(sign < 0) + _key(record, channel.columns[index])
        for index, sign in zip(order, turned, strict=True)
    )
    file = f"{record.table.path.name}:" if record.among_several else ""
    scale = f"*{scaling.scale:.6g}" if scaling and scaling.scale != 1 else ""
    unit = f":{scaling.unit}{scale}" if scaling else ""
    return "--use " + shlex.quote(f"{channel.role}={file}{names}{unit}")


def _key(record: Record, column: Column) -> str:
    """Its number, where its name would be taken for a flag's punctuation."""
    key = str(record.key_of(column))
    return str(column.number) if re.search("[,:*]|^-", key) else key
