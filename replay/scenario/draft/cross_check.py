"""Compares the heights of one flight: which of them climb together, and what that says of their units."""

import numpy as np

from replay.scenario.draft.channels import Channel
from replay.scenario.draft.heights import CONFIRMED, NOTICEABLE_M, Height, confirmed, likeliest_first
from replay.scenario.draft.series import Series

_SETTLING_M = 100.0  # how far a receiver's height may wander as it settles
RECEIVER_WANDER_M = 30.0  # and how far once it has
_FLAT = 0.1  # of another height's span

Candidate = list[Height]  # one column, in each unit that it may be in, the likeliest first


def find_corroborated(candidates: list[Candidate], climbed: Series | None) -> set[Channel]:
    """Those that climb as a named height does, or as the receiver's vertical velocity adds up to."""
    named = [each[0] for each in candidates if each[0].channel.basis != "values"]
    witnesses = [each.series for each in named] + ([climbed] if climbed else [])
    return {
        one.channel
        for one, *_ in candidates
        if any(other is not one.series and _size_against(one.series, other) for other in witnesses)
    }


def rank_heights(candidates: list[Candidate], corroborated: set[Channel]) -> list[Candidate]:
    """Without the flat ones, and the best first: corroborated ones, then raw ones, then barometers."""
    named = [each[0] for each in candidates if each[0].channel.basis != "values"]
    # A name alone cannot outweigh a sensor, so a bare altitude is a witness only if another confirms it.
    witnesses = [
        each
        for each in named
        if each.channel in corroborated
        or (not corroborated and (each.channel.role != "height" or each.channel.statements))
    ]
    replaced = any(each.role != "gnss_height" for each in corroborated)
    kept = [
        candidate
        for candidate in candidates
        if candidate[0].channel.basis == "flag"
        or not any(_is_flat(candidate[0], each, each.channel in corroborated) for each in witnesses)
    ]

    def rank(candidate: Candidate) -> tuple[bool, bool, bool, float]:
        channel = candidate[0].channel
        only_named = channel.basis in ("name", "values") and channel not in corroborated and replaced
        cost = channel.cost + 2 * (channel.role == "height")
        return only_named, channel.derived, channel.role == "gnss_height", cost

    return sorted(kept, key=rank)


def disagree(one: Height, other: Height) -> bool:
    """Whether either of them climbs, and not as the other does."""
    climbs = any(each.moves and each.series.span > 2 * NOTICEABLE_M for each in (one, other))
    shared = _side_by_side(one.series, other.series)
    return bool(climbs and shared and not _size_against(one.series, other.series))


def beside_the_others(candidate: Candidate, candidates: list[Candidate]) -> Candidate:
    """The other height whose unit is most certain is a witness to this one's."""
    others = [
        each
        for each in candidates
        if _certainty(each) > _certainty(candidate)
        and each[0].channel.basis != "values"
        and _size_against(candidate[0].series, each[0].series)
    ]
    if not others:
        return candidate
    witness = max(others, key=_certainty)
    return beside(candidate, witness[0].series, witness[0].channel.names, _certainty(witness))


def _side_by_side(one: Series, other: Series) -> tuple[Series, Series] | None:
    """Both at the slower one's times, for as long as both last."""
    slow, fast = sorted((one, other), key=lambda each: -each.step)
    shared = slow.between(fast.time[0], fast.time[-1])
    time = shared.time[:: 1 + len(shared) // 20_000]
    return (Series(time, one.at(time)), Series(time, other.at(time))) if len(time) >= 5 else None


def _size_against(one: Series, witness: Series) -> float | None:
    """How many times larger its changes are than the witness's. None unless both move, and alike."""
    both = _side_by_side(one, witness)
    if not (both and one.moves and witness.moves and both[1].span > NOTICEABLE_M):
        return None
    # A receiver may hold the pad's height for long, so only times at which both have moved are compared.
    # A cold one is wrong at first, so if that fails they count from their medians.
    for rows in (slice(5), slice(None)):
        ours, theirs = (each.values[:, 0] - np.median(each.values[rows]) for each in both)
        moved = np.abs(ours) > 0.2 * both[0].span
        away = moved & (np.abs(theirs) > 0.2 * both[1].span)
        if away.sum() >= 3:
            low, size, high = np.quantile(ours[away] / theirs[away], [0.25, 0.5, 0.75])
            # A step in one of them gives a steady ratio too, but then their changes are of another size.
            if (
                0 < high < 1.5 * low
                and 0.5 * ours[moved].std() < size * theirs[moved].std() < 2 * ours[moved].std()
            ):
                return float(size)
    return None


def beside(readings: list[Height], witness: Series, name: str, certainty: float = np.inf) -> list[Height]:
    """Favours the unit in which a height changes as the witness does, as far as the witness's is certain."""
    size = _size_against(readings[0].series, witness)
    if size is None:
        return readings
    per_factor = size / readings[0].scaling.factor
    why = f"in this unit it agrees with {name}"
    return likeliest_first(
        [
            confirmed(each, why, min(certainty, 3 * CONFIRMED))
            if 0.6 < per_factor * each.scaling.factor < 1.6
            else each
            for each in readings
        ]
    )


def _certainty(readings: list[Height]) -> float:
    """By how much its likeliest unit leads the next."""
    return readings[1].scaling.cost - readings[0].scaling.cost if len(readings) > 1 else np.inf


def _is_flat(height: Height, witness: Height, corroborated: bool) -> bool:
    """Whether it stays level while the witness climbs. One witness against a live sensor must climb far."""
    both = _side_by_side(height.series, witness.series)
    if (
        not both
        or not witness.moves
        or height.channel.shares_columns(witness.channel)
        or _size_against(height.series, witness.series)
    ):
        return False
    alive, later = both[0].is_alive, both[1].values[len(both[1]) // 3 :]
    far = both[1].span > _SETTLING_M or float(np.ptp(np.quantile(later, [0.01, 0.99]))) > RECEIVER_WANDER_M
    return (
        both[0].span < _FLAT * both[1].span
        and both[1].span > NOTICEABLE_M
        and (far or corroborated or not alive)
    )
