"""The room's steady sound as a landmark. A fan never moves and never pauses, so it is the best one there is.

While the known background fails to match, a candidate is summed beside it, and takes over once it has proved itself.
Its bias is the delay at its birth, so the channel does not step.
"""

from wasn.engine.estimators.lock.blocks import Cross, CrossBlock
from wasn.engine.estimators.lock.fingerprint import Fingerprint, Timing, near_peak, near_strengths, time_block
from wasn.engine.estimators.lock.landmarks import BACKGROUND_SLOT, CANDIDATE_SLOT, Expectation, LagOf, Landmark, Match
from wasn.engine.estimators.lock.model import Edit
from wasn.engine.estimators.lock.talkers import motion_variance
from wasn.engine.estimators.lock.tuning import Tuning

AVERAGED_BLOCKS = 6
STEADINESS_EVERY = 3  # masked blocks
CHANCE = 2.0  # by which a strength may fall short without meaning anything


class Background:
    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self.landmark: Landmark | None = None
        self.misses = 0  # blocks that spoke against the landmark, since it last matched as it should
        self._lead = 2 * tuning.steady_lead
        self._masked = False  # someone speaks in the present block, and some of that leaks into the free cells
        self._masked_blocks = self._quiet_blocks = 0
        self._masked_agreement = tuning.first_masked_agreement
        self._proof = 0.0  # of the candidate
        self._drop_candidate()

    @property
    def steady(self) -> bool:
        """Whether it is a sound of its own. If loud speech matches it as well, it is only that speech's echo."""
        return self._lead > self._tuning.steady_lead

    def interrupt(self) -> None:
        """The delay has jumped, which explains the misses."""
        self.misses = 0
        self._drop_candidate()

    def begin(self, block: CrossBlock, expect: Expectation) -> bool:
        """Whether the block is worth a look. Under speech, that takes a background which is not its echo."""
        self._masked = block.talker.mass > self._tuning.masking_weight
        self._masked_blocks += self._masked
        self._quiet_blocks = self._quiet_blocks + 1 if block.talker.mass < self._tuning.least_talker_weight else 0
        if self._masked and self._masked_blocks % STEADINESS_EVERY == 0:
            self._weigh_steadiness(block, self.landmark or self._candidate, expect)
        return self.steady or not self._masked

    def match(self, block: CrossBlock, expect: Expectation) -> Match | None:
        """The block against the landmark, however poorly it matches."""
        return self._time(block.background, self.landmark, expect) if self.landmark else None

    def is_weak(self, match: Match) -> bool:
        """Whether the match falls short of an unchanged background's, beyond what chance explains."""
        return (
            match.timing.strength
            < self._tuning.unchanged_agreement * self._expected(match.landmark, match.timing) - CHANCE
        )

    def is_absent(self, match: Match) -> bool:
        expected = self._expected(match.landmark, match.timing)
        return not self._masked and expected > self._tuning.clear_strength and match.timing.strength < expected / 3

    def accepts(self, match: Match, outlier: bool) -> bool:
        """Count the match for or against the landmark, and say whether its timing can be used."""
        strength = match.timing.strength
        if self._masked and not self.misses and match.timing.full_strength > self._tuning.faint_strength:
            agreement = min(max(strength / (match.landmark.expected_strength(match.timing) + 1e-9), 0.0), 1.0)
            self._masked_agreement += (agreement - self._masked_agreement) / (4 * AVERAGED_BLOCKS)
        if (outlier and (self._masked or not match.familiar)) or (self.is_weak(match) and not self._masked):
            self.misses += not self._masked or strength > self._tuning.match_strength
            return False
        return not self.misses or (match.familiar and strength > CHANCE and not outlier)

    def learn(self, block: CrossBlock, match: Match, lag_of: LagOf) -> list[Edit]:
        """Take in a block that matched the landmark."""
        landmark = match.landmark
        if self._masked:
            landmark.support += match.timing.strength > self._tuning.match_strength
        else:
            landmark.note(match.timing)
        if self._quiet_blocks > self._tuning.echo_blocks and match.timing.strength > self._tuning.clear_strength:
            self._lead = max(self._lead, 2 * self._tuning.steady_lead)
        if self.misses:
            self.interrupt()
        return [landmark.absorb(block.background, block.delay, lag_of(landmark), match.variance)]

    def match_candidate(self, block: CrossBlock, expect: Expectation) -> Match | None:
        """Call it for each block in which the landmark is lacking or has missed."""
        if not self._candidate.fingerprint.mass:
            return None
        match = self._time(block.background.later, self._candidate, expect)
        self._proof = self._tuning.heard_kept * self._proof + match.timing.strength
        return match

    def learn_candidate(self, block: CrossBlock, match: Match | None, lag_of: LagOf) -> list[Edit]:
        tuning, candidate = self._tuning, self._candidate
        lag, variance = (lag_of(candidate), match.variance) if match else (0.0, 1.0)
        edits = [candidate.absorb(block.background, block.delay, lag, variance, tuning.candidate_kept)]
        if (
            match
            and self._proof > tuning.candidate_proof
            and (not self.landmark or self.misses >= tuning.relearn_blocks)
        ):
            self.landmark, birth = candidate.copy_to(BACKGROUND_SLOT, block.at, match.timing)
            edits.append(birth)
            self.interrupt()
        return edits

    def as_match(self, landmark: Landmark, cross: Cross, timing: Timing, cut_lag: float = 0.0) -> Match:
        tuning = self._tuning
        variance = timing.variance * (1 + tuning.youth_blocks / landmark.support)
        familiar = timing.strength > tuning.familiar_agreement * self._expected(landmark, timing)
        motion = 0.0 if self.steady else motion_variance(timing, tuning)
        return Match(landmark, cross, timing, cut_lag + timing.lag, variance, motion, familiar)

    def _expected(self, landmark: Landmark, timing: Timing) -> float:
        return landmark.expected_strength(timing) * (self._masked_agreement if self._masked else 1.0)

    def _time(self, cross: Cross, landmark: Landmark, expect: Expectation) -> Match:
        strengths = near_strengths(cross.spectrum * landmark.fingerprint.matched_filter)
        start = (near_peak(strengths),) if strengths.max() > self._tuning.clear_strength else expect(landmark)
        return self.as_match(landmark, cross, time_block(cross, landmark.fingerprint, *start))

    def _weigh_steadiness(self, block: CrossBlock, landmark: Landmark, expect: Expectation) -> None:
        if landmark.fingerprint.mass:
            crosses = block.background.later, block.talker.later
            ours, theirs = (time_block(cross, landmark.fingerprint, *expect(landmark)) for cross in crosses)
            if max(ours.strength, theirs.strength) > self._tuning.match_strength:
                self._lead += (ours.likeness - theirs.likeness - self._lead) / AVERAGED_BLOCKS

    def _drop_candidate(self) -> None:
        self._candidate = Landmark(CANDIDATE_SLOT, Fingerprint(self._tuning, self._tuning.background_linearity))
        self._proof = 0.0
