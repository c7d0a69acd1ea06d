"""Every choice of the phase lock that was tuned, with its unit and its reason.

A tick is one sample at 16 kHz, and a block is 0.512 s. A strength is a match's height in standard deviations of
chance. `benchmarks.accuracy --tune NAME=VALUE` shows what a change does.
"""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Tuning:
    # Cells. Powers are multiples of the noise floor.
    floor_frames: int = 128  # whole blocks, 16 s: even steady talk leaves a tenth of them free
    floor_quantile: float = 0.1
    tone_power: float = 8.0  # a bin that stays this far above its neighbours holds a tone, which has no delay
    tone_steadiness: float = 5.5  # and so does one whose phase is this many times steadier than by chance
    loud_power: float = 3.0  # above it a talker's cell gets a full vote, as in PHAT, and below it a vote by its power
    talker_power: float = 1.1  # a patch's power beyond this is taken for a talker's
    least_talker_excess: float = 0.05  # speech far below the noise still adds up over many blocks
    free_power: float = 1.7  # a patch below this is free of speech, and shows the background
    least_talker_weight: float = 30.0  # a block with less holds no talker

    # Fingerprints
    saturation_votes: float = 1.5  # at which a bin's phase is half known
    background_linearity: float = 2.0  # the background's cells all have one size, so a bin counts by its coherence
    band_proof: float = 2.0  # deviations by which a band must beat chance: an empty high band would rule the timing
    direct_share: float = 0.01  # the most energy at one lag: the direct sound moves with a head, the echoes cancel
    most_flattening: float = 8.0  # without echoes, the direct sound is all there is
    stale_growth: float = 0.1  # the matched filter is worked out again once the sum has grown by this share

    # Matches
    match_strength: float = 4.5
    clear_strength: float = 6.5  # chance never gets here, with all landmarks tried
    faint_strength: float = 8.0  # below it a block's own peak may be noise, and it is timed where it is expected
    least_std_ticks: float = 0.002  # no block is trusted beyond this
    youth_blocks: float = 2.0  # a landmark of n blocks is noisy itself, and adds this over n to a timing's variance
    recent_kept: float = 0.5  # of the last few blocks' sum, at each block
    recentre_ticks: float = 1.0  # a landmark that lies further from the present delay is moved onto it

    # Talkers
    max_landmarks: int = 40
    landmark_half_life_s: float = 120.0  # of a landmark's claim to its place in memory
    new_strength: float = 5.0  # against the last few blocks, for them to become a landmark
    new_advantage: float = 1.1  # by which they must beat the best landmark, so that a tie makes no twin
    seniority: float = 0.04  # a doubling of its support is worth this share of strength, so that a twin starves
    settled_blocks: int = 16  # in a landmark, before it is trusted without a look at the others
    full_agreement: float = 0.8  # of its usual likeness; a source that has kept its place nearly always reaches this
    least_agreement: float = 0.45
    mismatch_ticks: float = 0.5  # of error, for each unit of agreement that is lacking
    moved_strength: float = 0.3  # by which the last few blocks must beat the landmark to show movement
    matches_per_block: int = 3  # a talker who moves is timed against this many landmarks
    motion_factor: float = 2.0  # a moving talker's error over the timing's own deviation s is motion_factor ...
    motion_growth: float = 45.0  # ... + motion_growth * s, as measured in simulated rooms
    most_motion_ticks: float = 4.0
    pose_s: float = 4.0  # for which a person's error lasts
    repeated_share: float = 0.2  # of its precision, that a timing adds which is no better than the last ones
    young_s: float = 3.5  # against a younger landmark, a head's steady movement passes for drift ...
    young_factor: float = 8.0  # ... so the motion variance counts this many times
    minor_share: float = 0.1  # of the background's precision; talkers who give less are heard only ...
    attentive_blocks: int = 16  # ... for so many blocks ...
    attention_blocks: int = 64  # ... out of so many

    # The background
    unchanged_agreement: float = 0.8  # of its usual agreement; with less, a microphone or a fan has moved
    familiar_agreement: float = 0.88  # with less, a step of its timing is no slip
    candidate_kept: float = 0.9  # of a candidate's sum at each block
    candidate_proof: float = 11.0  # the fading sum of strengths at which it becomes the landmark; chance gives ±1.7
    masking_weight: float = 200.0  # a talker with this much in a block masks some of the background
    first_masked_agreement: float = 0.7  # what is left of the agreement then, until that has been measured
    steady_lead: float = 0.05  # in likeness, by which the background must match its own cells better than speech
    echo_blocks: int = 3  # a background that outlasts speech by more is not its echo
    relearn_blocks: int = 3  # of disagreement, after which the background is learned anew

    # Slips
    far_strength: float = 7.0  # chance has 16,000 lags to try
    certain_strength: float = 10.0  # one block suffices for a slip that shows this clearly
    far_advantage: float = 1.15  # by which a match at another lag must beat the one at the present lag
    twin_advantage: float = 0.85  # the same, if that is with a landmark which may have been born after the slip
    shift_lead: float = 0.3  # in coherence, by which another shift of the frames must beat the present one
    talker_hops: int = 1  # a talker's sound arrives within this shift, 65 m of path; any other shows a slip
    search_kept: float = 0.7  # of the search's sum at each block, which lets a faint sound show a slip too
    outlier_deviations: float = 4.5
    least_outlier_ticks: float = 0.25
    least_slip_ticks: float = 0.6
    small_slip_ticks: float = 16.0  # someone who returns to within a hand's width of a place can match this far off
    unmoved_likeness: float = 0.7  # a young landmark has no usual likeness yet; no source that has moved gets here
    dry_slip_ticks: float = 64.0  # without echoes, a smaller step is more likely another talker than a lost buffer
    dry_certain_ticks: float = 240.0  # and a larger one is a slip even if it is no whole number of samples
    room_ticks: float = 2400.0  # 50 m: no change of talker moves the direct sound further
    withheld_blocks: int = 4  # outliers in a row that are no slip: the filters are wrong, and must hear of it
    least_ramp_ppm: float = 8.0  # timings that run off evenly, and within these speeds, show a step of the rate
    most_ramp_ppm: float = 300.0
    slip_variance_factor: float = 2.0  # a slip's size is known no better than its one timing
    remainder_ticks: float = 0.3  # a larger remainder of an announced jump is found as a slip
    creep_s: float = 8.0  # a step found after so long a silence may be a rate that changed ...
    creep_ppm: float = 30.0  # ... by up to this, as a device warms up
    slip_memory_s: float = 300.0  # over which a pair's rate of slips is averaged
    doubt_chance: float = 0.2  # of an unheard slip, above which a pair is not locked
    doubt_blocks: int = 60  # of sound from new places only, after which the delay is taken as it stands

    # The filters: each clock model with each talker model
    clock_walks_ppm: tuple[float, ...] = (0.01, 0.14, 1.0)  # in a second: settled, wandering, warming
    clock_priors: tuple[float, ...] = (0.2, 0.799, 0.001)
    clock_change: float = 0.0005  # the chance at each block that the model is drawn anew
    mixing_blocks: int = 3  # the filters are mixed once in so many; at each block it costs more, and gains nothing
    motions: tuple[float, ...] = (0.0, 1.0)  # a loudspeaker, and a person
    motion_priors: tuple[float, ...] = (0.6, 0.4)
    motion_change: float = 0.0003
    motion_evidence: float = 0.1  # the share of a talker's timing that counts for choosing among talker models
    misfit_evidence: float = 1.0  # the same, if it speaks for a person
    unmoved_blocks: int = 6  # a landmark with fewer is so like the last few blocks that this proves nothing
    clock_evidence: float = 0.2  # and of a person's timing, for choosing among clock models
    moved_chances: tuple[float, ...] = (0.12, 0.55)  # how often a block looks as if its source had moved
    moving_drift_ppm: float = 25.0  # a first rate that was read off a person is as wrong as the person was fast
    trend_time_s: float = 80.0  # a crystal's rate follows its temperature: it settles after power-on
    first_trend: float = 0.5  # each second, as a multiple of a second's random walk
    later_trend: float = 0.08
    tail_freedom: float = 5.0  # of Student's t for innovations: one wrong match must not decide between the models
    huber_deviations: float = 3.0  # a larger innovation counts as a noisier timing
    still_share: float = 0.9  # of the weight, for the talkers to count as still
    calm_share: float = 0.8  # and for the clock to count as settled too, so that every other block is skipped
    restful_ticks: float = 0.1  # a block that lies further off may be the start of a change

    # States
    lock_drift_ppm: float = 3.3  # three of these still lie within the 10 ppm that count as a wrong lock
    unlock_drift_ppm: float = 4.5
    heard_strength: float = 7.0  # the fading sum of strengths that shows common sound; chance gives ±1.7
    heard_kept: float = 0.8
    hold_after_s: float = 3.0  # longer than a pause between two talkers
    motion_margin: float = 1.0  # people follow the model only roughly, and the filters then understate their error
    smoothed_margin: float = 1.4  # the same for the smoother, which understates it more
    anchor_blocks: int = 120  # after a minute of lock the anchor is final, so that no later upset leaves a mark
    searching_anchor_share: float = 0.2  # before the first lock, the timing so far binds only lightly

    # The room's memory
    max_patterns: int = 12
    pattern_support: int = 3

    # Acquisition
    acquired_strength: float = 15.0  # chance stays below 4; a walker can reach 20, which tracking fails to confirm
    first_drift_ppm: float = 10.0  # the tracker hears the acquisition's sound again, and must not count it twice
    other_drift_ppm: float = 40.0  # more than a swaying head can fake
    restart_advantage: float = 1.5  # before the first lock, an acquisition this much stronger starts anew
    give_up_s: float = 15.0  # a lock yields only to so long a run at another rate ...
    give_up_strength: float = 60.0  # ... that is this strong


TUNING = Tuning()
