"""A filter that needs no compiling, and a node that serves it from a thread."""

import math
import os
import resource
import signal
import threading
from contextlib import contextmanager
from time import monotonic, sleep

import numpy as np

from bus.address import Address
from bus.errors import PeerGone
from bus.hub import Hub
from nav.errors import InputError
from nav.node.node import FilterNode
from nav.status import ROW_WIDTH, Status
from replay.pipeline.playlist import Playlist, Track

SENSORS = {"accel": "accel", "radar": "radar"}
PATIENCE_S = 60


class SummingFilter:
    """`total` depends on every sample and on their order, so one that is lost or misplaced shows."""

    fields = (
        *("t_s", "total", "radius_m", "lat_rad", "lon_rad", "speed_mps", "fpa_rad", "azimuth_rad"),
        *("sigma_radius_m", "sigma_north_m", "sigma_east_m", "sigma_speed_mps"),
    )

    def __init__(self, settings=None):
        self.estimate = np.zeros(len(self.fields))
        self.news, self.seen = [], []
        self.rejected = 0
        self.gate = None  # an Event that each step waits for

    def reset(self):
        self.estimate[:] = 0
        self.rejected = 0

    def counts(self):
        return {"invalid": self.rejected}

    def step(self, sensor, time_s, values):
        if self.gate:
            self.gate.wait(PATIENCE_S)
        self.seen.append((sensor, time_s, *values))
        if not math.isfinite(time_s + values[0]) or any(map(math.isinf, values)):
            self.rejected += 1
            return Status.INVALID
        self.estimate[:2] = time_s, 0.999 * self.estimate[1] + values[0]
        if time_s == 1.0:
            self.news.append(("event", {"t_s": time_s, "name": "mortar", "detected_s": time_s}))
        return Status.USED


class BatchingFilter(SummingFilter):
    """The same, with what the node needs to hand it many samples at a time."""

    batched = 0

    def step(self, sensor, time_s, values):
        return super().step(sensor, time_s, values)

    def rehearse(self, sensor, time_s, values):
        pass

    def run(self, rows, *, until_news):
        estimates, statuses = [], []
        for time_s, sensor, *values in rows.tolist():
            statuses.append(self.step(int(sensor), time_s, values[: 1 + int(sensor)]))
            estimates.append(self.estimate.copy())
            if self.news:
                break
        self.batched += len(statuses)
        return np.array(estimates), np.array(statuses)


def totals(values):
    """What SummingFilter must give, from the closed form of its sum."""
    powers = 0.999 ** np.arange(len(values))
    return np.cumsum(values / powers) * powers


def ramp(count, rate_hz=100):
    """A made-up accelerometer record."""
    rows = np.full((count, ROW_WIDTH), np.nan)
    rows[:, 0], rows[:, 1], rows[:, 2] = np.arange(count) / rate_hz, 0, 1 + np.arange(count) % 7
    return Playlist((Track("accel", "accel", "simulated"),), rows, rows[:, 0].copy())


def wait_until(condition):
    deadline = monotonic() + PATIENCE_S
    while not (result := condition()):
        assert monotonic() < deadline, "it never happened"
        sleep(0.01)
    return result


class Background(threading.Thread):
    def __init__(self, function):
        super().__init__(daemon=True)
        self.function, self.value, self.error = function, None, None
        self.start()

    def run(self):
        try:
            self.value = self.function()
        except Exception as error:
            self.error = error

    def result(self):
        self.join(PATIENCE_S)
        assert not self.is_alive(), "it never ended"
        if self.error:
            raise self.error
        return self.value


@contextmanager
def serving(*, sources=1, readers=0, keys=None, sensors=SENSORS, scenario_json="{}", filter=None):
    stop = threading.Event()
    loopback = Address("tcp://127.0.0.1:*", keys)
    with Hub(loopback, loopback, sources=sources, readers=readers, stopping=stop.is_set) as hub:
        filter = filter or SummingFilter()
        node = Background(FilterNode(hub, filter, sensors, scenario_json).run)
        node.filter, node.hub = filter, hub
        node.address, node.viewers = Address(hub.endpoint, keys), Address(hub.viewers.endpoint, keys)
        try:
            yield node
        finally:
            stop.set()
            node.join(PATIENCE_S)


def broken_filter(settings):
    filter = SummingFilter()
    step = filter.step
    filter.step = lambda sensor, time_s, values: step(sensor, time_s, values) if time_s < 1 else 1 / 0
    return filter


def dying_filter(settings):
    """Its process is killed at the sample of 25 s."""
    filter = SummingFilter()
    step = filter.step
    filter.step = lambda *sample: step(*sample) if sample[1] < 25 else os.kill(os.getpid(), signal.SIGKILL)
    return filter


def slow_to_refuse(flag, settings):
    """It fails, which `flag` shows, some time before it can say why."""
    flag.touch()
    sleep(0.3)
    raise InputError("the true cause")


def quick_to_complain(flag, context):
    wait_until(flag.exists)
    raise PeerGone("the filter node went away")


def live_device(context):
    with context.sender(lossy=True) as sender:
        encoder = sender.encoder("accel", "hardware")
        while not (context.stopping() and sender.published):
            sender.send(encoder, 0.0, [0.25])
            sleep(0.01)
        sender.end()
        return sender.published


def report_cores(context):
    with context.sender() as sender:
        sender.end()
    return os.sched_getaffinity(0)


def fill_disk(size, process):
    """To the recorder, a limit on the size of its files looks like a disk that fills."""
    if process == "recorder":
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
