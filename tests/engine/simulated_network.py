"""Devices with wrong clocks, bad links and faults on cue, around an engine, in simulated time."""

import math
from collections import deque
from functools import cache

import numpy as np
from scipy import signal

from wasn.engine.engine import Engine
from wasn.sim.room import sound_field

LOOP_S = 24  # longer than any search reaches, so the repeats fool nobody
OVERSAMPLING = 8
PROBE_S = 0.5
BACKLOG_S = 60
BACKFILL_BLOCKS = 8  # for each live block
NOISE = 1e-3
SCHEDULING_S = 3e-4  # how late a stamp is made, on average


@cache
def room(rate, seed):
    """What four microphones hear, as a seamless loop that is fine enough for linear interpolation."""
    field = sound_field(LOOP_S, 4, seed, rate=rate)
    fine = signal.resample(field, LOOP_S * rate * OVERSAMPLING, axis=1).astype(np.float32)
    return np.concatenate([fine, fine[:, :1]], axis=1)


class Device:
    """A node. Its attributes may be changed at any time."""

    def __init__(self, network, name, ppm, gains=(1.0,), first_index=0):
        self.network, self.name, self.ppm = network, name, ppm
        self.gains = np.array(gains, np.float32)[:, None]
        self.microphone = len(network.devices) % 4
        self.rooms = [1]  # the seeds of those that it hears
        self.sawtooth_s = 0.0  # behind a sound server, stamps run this much late over 20 s, and come back
        self.dc = 0.0
        self.delivery = 1.0  # the share of its samples that it delivers
        self.latency_s = 0.003  # from the sound to the stamp, at the least
        self.delay_s, self.jitter_s = 0.001, 0.0005  # of the link, each way
        self.clock_offset_s = network.rng.uniform(-100, 1e5)
        self.clock_ppm = network.rng.uniform(-30, 30)  # of its monotonic clock
        self.held_until_s = self.cut_until_s = 0.0
        self.stream = 0
        self.sent = []  # with `network.keep`, every block that it captured
        self.restart(first_index)

    def restart(self, first_index=0):
        self.stream += 1
        self.index, self.time_s = first_index, self.network.now_s + self.network.rng.uniform(0, 0.01)
        self.running, self._overflow, self._probe_s = True, False, 0.0
        self._link = deque()
        self._backlog = deque(maxlen=BACKLOG_S * self.network.rate // self.network.block)
        self.network.engine.join(self.name, len(self.gains), self.stream)

    def kill(self):
        self.running = False

    def wake(self, slept_s, new_stream=True):
        """Go on after `kill`, with a monotonic clock that stood still meanwhile."""
        self.clock_offset_s -= slept_s
        self.running, self.time_s = True, self.time_s + slept_s
        if new_stream:
            self.restart()

    def lose(self, samples, flagged=False):
        self.time_s += samples * self.period_s
        self._overflow = flagged

    def hold(self, seconds):
        """The link keeps everything, and then lets it all go."""
        self.held_until_s = self.network.now_s + seconds

    def cut(self, seconds):
        """The link is down. Afterwards the backlog follows the live audio."""
        self.cut_until_s = self.network.now_s + seconds

    @property
    def period_s(self):
        return 1 / (self.network.rate * (1 + self.ppm * 1e-6))

    def true_time_s(self, index):
        """When a recent sample was taken."""
        return self.time_s + (index - self.index) * self.period_s

    def run(self, until_s):
        if not self.running:
            return
        network = self.network
        while self.time_s + network.block * self.period_s + self.latency_s <= until_s:
            block = self._capture()
            if self.time_s < self.cut_until_s:
                self._backlog.append(block)
                continue
            self._send(block)
            for _ in range(min(len(self._backlog), BACKFILL_BLOCKS)):
                self._send(self._backlog.popleft())
        if until_s >= max(self._probe_s, self.cut_until_s, self.held_until_s):
            self._probe_s = until_s + PROBE_S
            there_s = until_s - self._trip_s()
            network.engine.probe(self.name, ns(there_s - self._trip_s()), self.clock_ns(there_s), ns(until_s))
        while self._link and self._link[0][0] <= until_s:
            arrival_s, (samples, index, stamp_ns, overflow) = self._link.popleft()
            now_ns = ns(max(arrival_s, until_s - network.step_s))
            network.engine.push(self.name, samples, index, now_ns=now_ns, stamp_ns=stamp_ns, overflow=overflow)

    def _capture(self):
        network = self.network
        if network.quiet:
            sound = NOISE * network.rng.standard_normal(network.block, np.float32)
        else:
            at = (self.time_s % LOOP_S + self.period_s * np.arange(network.block)) * (network.rate * OVERSAMPLING)
            whole = at.astype(np.intp)
            part = (at - whole).astype(np.float32)
            fines = (room(network.rate, seed)[self.microphone] for seed in self.rooms)
            sound = sum(
                fine[:-1].take(whole, mode="wrap") * (1 - part) + fine[1:].take(whole, mode="wrap") * part
                for fine in fines
            )
        samples = self.gains * sound + np.float32(self.dc)
        if network.keep:
            self.sent.append(samples)
        index, overflow, self._overflow = self.index, self._overflow, False
        self.index += network.block
        self.time_s += network.block * self.period_s / self.delivery
        self._stamped_s = self.time_s + self.latency_s + network.rng.exponential(SCHEDULING_S)
        self._stamped_s += self.sawtooth_s * ((self.time_s + self.microphone * 7) / 20 % 1)
        return samples, index, self.clock_ns(self._stamped_s), overflow

    def _send(self, block):
        self._link.append((max(self._stamped_s + self._trip_s(), self.held_until_s), block))

    def _trip_s(self):
        return self.delay_s + self.network.rng.exponential(self.jitter_s)

    def clock_ns(self, time_s):
        return ns(time_s * (1 + self.clock_ppm * 1e-6) + self.clock_offset_s)


class Network:
    def __init__(self, ppm, *, block=1024, seed=0, keep=False, **options):
        """`ppm` maps names to clock errors. `keep` holds on to all output. The rest goes to the engine."""
        self.engine = Engine(live=True, **options)
        self.rate, self.block, self.keep = self.engine.rate, block, keep
        self.step_s = block / self.rate
        self.rng = np.random.default_rng(seed)
        self.now_s = 1000.0
        self.quiet = False
        self.events = deque(maxlen=1000)
        self.outputs = []  # (time, output)
        self.devices = {}
        for name, error in ppm.items():
            self.add(name, error)

    def __getitem__(self, name):
        return self.devices[name]

    def add(self, name, ppm, **options):
        device = self.devices[name] = Device(self, name, ppm, **options)
        return device

    def run(self, seconds):
        for _ in range(math.ceil(seconds / self.step_s)):
            self.now_s += self.step_s
            for device in self.devices.values():
                device.run(self.now_s)
            output = self.engine.poll(ns(self.now_s))
            self.events += output.events
            if self.keep:
                self.outputs.append((self.now_s, output))
            while self.engine.work():
                pass

    def status(self, name):
        return next(node for node in self.engine.status().nodes if node.name == name)

    def offset(self, name, other):
        """By how many samples the engine takes `name` later than `other`, in true time. It should stay constant."""
        sample = self.engine.status().sample
        times_s = [self[each].true_time_s(sample + self.status(each).delay_samples) for each in (name, other)]
        return (times_s[0] - times_s[1]) * self.rate


def ns(seconds):
    return round(seconds * 1e9)
