"""One node against the reference: weighs what the sound, the clocks and a calibration say. Sound decides."""

import math
from dataclasses import replace

from wasn.engine.alignment.holdover import Holdover
from wasn.engine.alignment.mapping import extend
from wasn.engine.intake.feed import Feed, Jump, Report
from wasn.engine.pair import Alignment, Estimator, Slip, State

DEVICE_LATENCY_STD_S = 0.02  # typical; Bluetooth can be seconds off, which the search's reach covers
CLOCK_DRIFT_STD = 1e-6  # at best: time daemons bend monotonic clocks
CALIBRATION_STD = 2e-6  # a crystal moves by this much with the temperature
STALE_CALIBRATION = 5e-6
DOUBT_S = 4.0  # how long a lock must go on to overrule the stamps, and how soon two signs of one slip come
COASTING_DRIFT = 30e-6  # the most that a rate can change unheard, as a device warms up
COAST_S = 5.0  # in a shorter pause, coasting beats any clock


class Link:
    def __init__(
        self, reference: Feed, node: Feed, estimator: Estimator, calibrated_drift: float | None, report: Report
    ) -> None:
        self.reference, self.node, self.estimator = reference, node, estimator
        self.paused = False  # one side has no usable sound, so the estimator rests
        self.slips: list[Slip] = []  # for the timeline to collect
        self.jumped = False  # likewise: the alignment has taken a step, which is not to be slewed
        self.suspicion: Jump | None = None  # what the stamps claim, while the lock says otherwise
        self._calibrated_drift = calibrated_drift
        self._report = report
        self._holdover = Holdover(node.rate)
        self._doubt_samples = DOUBT_S * node.rate
        self._stale = False
        self._suspected_at = 0
        self._recovering_until: float | None = None
        self._heard_slip = Slip(-math.inf, 0.0)
        self._placed_at = reference.end  # when a lock or a jump last said where the node stands
        self._bounded: Alignment | None = None
        self._guess = self._make_guess()
        estimator.hint(self._guess)

    @property
    def state(self) -> State:
        state = self.estimator.state
        return "holding" if state == "locked" and self._stale else state

    @property
    def alignment(self) -> Alignment:
        """The best that is known. With nothing to go by, that is no delay at all, with an infinite uncertainty."""
        heard = self.estimator.alignment
        if heard is None:
            return self._guess
        return self._bounded if self._bounded and self.state != "locked" else heard

    def pause(self, paused: bool) -> None:
        self.paused = paused
        self._stale |= paused

    def step(self) -> None:
        slip = self.estimator.step()
        self._stale = False
        heard = self.estimator.alignment
        if slip:
            self.jumped = True
            self.suspicion = self._bounded = None
            self._holdover.forget()
            coasted = abs(slip.samples) < COASTING_DRIFT * (self.reference.end - self._placed_at - self._doubt_samples)
            if self._recovering_until is None and not coasted:  # or else it is only what a jump or a silence left over
                self._heard_slip = Slip(self.reference.end, slip.samples)
                self.slips.append(slip)
        if heard and self.estimator.state == "locked":
            self._placed_at, self._bounded = self.reference.end, None
            self.reference.meter.proven = self.node.meter.proven = True
            if self._recovering_until is not None and heard.at > self._recovering_until:
                self._recovering_until = None
                self._holdover.forget()
            self._check_calibration(heard)

    def jump(self, jump: Jump) -> None:
        """The delay may have changed by `jump.samples`."""
        if self.estimator.alignment is None:
            return
        just_heard = jump.cause != "restart" and self.reference.end - self._heard_slip.at < self._doubt_samples
        if just_heard and abs(jump.samples - self._heard_slip.samples) < 3 * jump.std:
            return  # the sound was quicker
        if earlier := self.suspicion:
            jump = Jump(jump.samples + earlier.samples, math.hypot(jump.std, earlier.std), jump.cause)
        if jump.cause == "clock":
            self.suspicion, self._suspected_at = jump, self.reference.end
            self._weigh_suspicion()
        else:
            self._apply(jump)

    def review(self) -> None:
        """Consult the clocks, a few times a second. Under a lock they only learn."""
        self._weigh_suspicion()
        clocks, heard = self._by_clocks(), self.estimator.alignment
        if clocks is None or self.paused or self.suspicion:
            return
        if heard and self.state == "locked":
            self._holdover.learn(heard, clocks)
            return
        self._guess, self._bounded = self._make_guess(), None
        reach = self._holdover.reach(math.hypot(self.node.clock.scatter_s, self.reference.clock.scatter_s))
        if heard and reach:
            self._guess = replace(self._guess, delay_std=reach)
            if self.reference.end - self._placed_at > COAST_S * self.node.rate:
                self._bounded = self._holdover.bound(heard, clocks, reach)
        self.estimator.hint(self._guess)

    def seed(self, alignment: Alignment) -> None:
        """Carry on from what another pair knew."""
        self.estimator.adopt(extend(alignment, self.reference.end))

    def _weigh_suspicion(self) -> None:
        if self.suspicion is None:
            return
        jump, since = self.suspicion, self._suspected_at
        if self.state != "locked":
            self.slips.append(Slip(since, jump.samples))
            self._apply(jump)
        elif self._placed_at > since + self._doubt_samples:
            self.suspicion = None
            self._holdover.forget()

    def _apply(self, jump: Jump) -> None:
        self.estimator.jump(jump.samples, jump.std)
        self.jumped = self._stale = True
        self.suspicion = self._bounded = None
        self._placed_at = self.reference.end
        self._recovering_until = self._placed_at + self._doubt_samples

    def _by_clocks(self) -> Alignment | None:
        ours, theirs = self.reference.line, self.node.line
        if ours is None or theirs is None:
            return None
        at, clocks = self.reference.end, (self.reference.clock, self.node.clock)
        std_s = math.hypot(DEVICE_LATENCY_STD_S, *((clock.round_trip_s or 0.0) / 2 for clock in clocks))
        drift_std = math.hypot(CLOCK_DRIFT_STD, *(clock.drift_std for clock in clocks))
        delay = theirs.sample_at(ours.time_of(at)) - at
        return Alignment(at, delay, ours.period_s / theirs.period_s - 1, std_s * self.node.rate, drift_std)

    def _make_guess(self) -> Alignment:
        guess = self._by_clocks() or Alignment(
            self.reference.start, self.node.start - self.reference.start, 0.0, math.inf, math.inf
        )
        guess = replace(guess, delay=guess.delay + self._holdover.bias)
        if self._calibrated_drift is None:
            return guess
        return replace(guess, drift=self._calibrated_drift, drift_std=CALIBRATION_STD)

    def _check_calibration(self, heard: Alignment) -> None:
        expected = self._calibrated_drift
        if expected is not None and abs(heard.drift - expected) > STALE_CALIBRATION + 4 * heard.drift_std:
            self._calibrated_drift = None
            self._report(
                "calibration",
                self.node.name,
                f"the calibration is stale: it puts {self.node.name} at {expected * 1e6:+.1f} ppm against "
                f"{self.reference.name}, but the sound says {heard.drift * 1e6:+.1f} ppm; run `wasn calibrate` again",
            )
