"""The engine fed from arrays, in lockstep and without timestamps."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

from wasn.dsp.sstft import padded_window
from wasn.engine.engine import Engine
from wasn.errors import UsageError
from wasn.sim.clock import record
from wasn.sim.room import sound_field

RATE = 16_000


@cache
def wired():
    return sound_field(22, 3, seed=3)


def feed(inputs, block=4000, **options):
    """Returns the last status before the inputs ended, and every output."""
    engine, outputs = Engine(**{"outputs": ["audio"]} | options), []
    inputs = {name: np.atleast_2d(samples) for name, samples in inputs.items()}
    for name, samples in inputs.items():
        engine.join(name, len(samples))
    for start in range(0, max(samples.shape[1] for samples in inputs.values()), block):
        for name, samples in inputs.items():
            if start < samples.shape[1]:
                engine.push(name, samples[:, start : start + block])
            else:
                engine.leave(name)
        outputs.append(engine.poll())
        while engine.work():
            pass
        if all(start < samples.shape[1] for samples in inputs.values()):
            status = engine.status()
    return status, [*outputs, engine.flush()]


def joined(outputs, kind="audio"):
    return np.hstack([audio.samples for output in outputs for audio in getattr(output, kind)])


def lag(found, wanted):
    """By how many samples `found` trails `wanted`."""
    window = signal.get_window("hann", len(wanted))
    cross = np.fft.rfft(found * window) * np.fft.rfft(wanted * window).conj()
    whole = (np.fft.irfft(cross).argmax() + len(wanted) // 2) % len(wanted) - len(wanted) // 2
    radians = 2 * np.pi * np.fft.rfftfreq(len(wanted))
    weights = np.abs(cross) * radians * (radians > 0.1) * (radians < 1.5)
    return whole - weights @ np.angle(cross * np.exp(1j * radians * whole)) / (weights @ radians)


def wander(aligned, truth, seconds, rate=RATE):
    return np.ptp([lag(aligned[s * rate :][:rate], truth[s * rate :][:rate]) for s in seconds])


def test_a_fast_node_that_starts_late_has_a_positive_rate_and_a_negative_delay():
    sound = wired()[0, : 12 * RATE]
    status, _ = feed({"a": sound, "b": record(sound, 80, late_s=0.25)})
    reference, node = status.nodes
    assert (status.reference, reference.state, reference.sro_ppm, node.state) == ("a", "locked", 0, "locked")
    assert node.sro_ppm == pytest.approx(80, abs=0.5)
    assert node.delay_samples == pytest.approx((status.sample - 4000) * (1 + 80e-6) - status.sample, abs=0.6)


@pytest.mark.parametrize(("ppm", "late_s"), [(950, 5), (-950, -5)])
def test_the_widest_rates_and_starts_are_aligned_and_the_reference_is_untouched(ppm, late_s):
    a, b = wired()[:2, 5 * RATE : -77]
    node = record(b, ppm, late_s) if late_s > 0 else record(wired()[1], ppm)
    _, outputs = feed({"a": a, "b": node})
    aligned = joined(outputs)
    np.testing.assert_array_equal(aligned[0], a)
    assert wander(aligned[1], b, range(13, 16)) < 0.1
    assert abs(lag(aligned[1, 14 * RATE :][:RATE], b[14 * RATE :][:RATE])) < 200


def test_cutting_the_end_off_leaves_the_earlier_output_unchanged():
    inputs = {"a": wired()[0, : 12 * RATE], "b": record(wired()[1, : 12 * RATE], -40, late_s=0.1)}
    whole = joined(feed(inputs)[1])
    cut = joined(feed({name: samples[: 8 * RATE + 123] for name, samples in inputs.items()})[1])
    np.testing.assert_array_equal(cut[:, : 8 * RATE - 1024], whole[:, : 8 * RATE - 1024])


def test_the_references_rows_are_its_plain_transforms():
    a = wired()[0, :RATE]
    _, outputs = feed({"a": a, "b": wired()[1, :RATE]}, outputs=["stft", "sstft"])
    assert not any(output.audio or output.delayed for output in outputs)
    for kind, window in (("stft", signal.get_window("hann", 1024)), ("sstft", padded_window(1024))):
        runs = [run for output in outputs for run in getattr(output, kind)]
        assert [run.seq for run in runs] == [run.sample // 256 for run in runs]
        plain = np.fft.rfft(np.lib.stride_tricks.sliding_window_view(a, 1024)[::256] * window)
        np.testing.assert_allclose(np.concatenate([run.spectra[:, 0] for run in runs]), plain, atol=1e-4)


def test_nothing_is_reported_that_was_not_measured():
    status, outputs = feed({"a": wired()[0, :8000], "b": np.zeros(8000), "c": np.zeros(1)})
    for node in status.nodes[1:]:
        assert (node.sro_ppm, node.sro_std_ppm, node.delay_samples, node.level_dbfs, node.round_trip_ms) == (None,) * 5
        assert node.state != "locked"
    assert joined(outputs).shape == (3, 8000)


def test_an_input_that_ends_early_or_never_begins_is_zeros_and_flagged():
    _, outputs = feed({"a": wired()[0, : 3 * RATE], "b": wired()[1, :RATE]})
    last = [audio for output in outputs for audio in output.audio][-1]
    assert [(channel.state, channel.valid) for channel in last.channels][1] == ("missing", False)
    assert not joined(outputs)[1, RATE + 1024 :].any()
    engine = Engine(outputs="audio")
    engine.join("a")
    engine.join("b")
    engine.push("a", wired()[0, :5000])
    assert not engine.poll().audio
    assert joined([engine.flush()]).shape == (2, 5000)


@pytest.mark.parametrize("length", [1, 255, 1024, 5000])
def test_a_flush_alone_covers_the_named_reference_exactly(length):
    engine = Engine(reference="b", outputs=["audio", "delayed"])
    for name, samples in (("a", wired()[0, :3000]), ("b", wired()[1, :length])):
        engine.join(name)
        engine.push(name, samples)
    rest = engine.flush()
    for kind in ("audio", "delayed"):
        np.testing.assert_array_equal(joined([rest], kind)[1], wired()[1, :length])
    assert all(audio.channels[1].valid for audio in rest.audio)
    assert not engine.flush().audio


@pytest.mark.parametrize("silent_side", ["a", "b"])
def test_a_live_channel_synchronizes_all_eight(silent_side):
    gains = np.array([0, 1, 0.5, 0, 1, 1, -1, 2], np.float32)[:, None]
    inputs = {"a": wired()[0, : 12 * RATE], "b": record(wired()[1, : 12 * RATE], 60)}
    inputs[silent_side] = gains * inputs[silent_side]
    status, outputs = feed(inputs)
    assert (status.nodes[1].state, status.nodes[1].sro_ppm) == ("locked", pytest.approx(60, abs=0.5))
    eight = joined(outputs)[:8] if silent_side == "a" else joined(outputs)[1:]
    np.testing.assert_allclose(eight, gains * eight[1], atol=1e-6)


def test_faint_speech_over_dc_gives_the_same_rate_and_its_own_level():
    a, b = wired()[0, : 12 * RATE], record(wired()[1, : 12 * RATE], 60)
    clean = feed({"a": a, "b": b})[0].nodes[1]
    faint = feed({"a": a, "b": b * 1e-2 + 0.05})[0].nodes[1]
    assert faint.level_dbfs == pytest.approx(clean.level_dbfs - 40, abs=0.1)
    assert (faint.state, faint.sro_ppm) == ("locked", pytest.approx(clean.sro_ppm, abs=0.1))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -3e38, 1e300])
def test_samples_that_are_not_sound_never_reach_the_output(bad):
    a, b = wired()[:2, : 9 * RATE].astype(np.float64)
    a[100_000:100_010] = b[120_000:121_000] = bad
    status, outputs = feed({"a": a, "b": b}, outputs=["audio", "stft"])
    frames = [run for output in outputs for run in output.stft]
    assert np.isfinite(joined(outputs)).all()
    assert all(np.isfinite(run.spectra).all() for run in frames)
    assert sum(len(run.spectra) for run in frames if not run.channels[0].valid) == 4
    assert [(node.state, node.lost_samples) for node in status.nodes] == [("locked", 10), ("locked", 1000)]
    assert any(event.kind == "fault" and "NaN" in event.text for output in outputs for event in output.events)


@pytest.mark.parametrize(("rate", "size", "hop"), [(48_000, 3072, 768), (44_100, 1024, 441), (16_000, 256, 64)])
def test_other_rates_and_frames(rate, size, hop):
    a, b = sound_field(11, 2, seed=4, rate=rate)
    status, outputs = feed({"a": a, "b": record(b, -70, 0.1, rate)}, rate // 4, rate=rate, size=size, hop=hop)
    np.testing.assert_array_equal(joined(outputs)[0], a)
    assert status.nodes[1].sro_ppm == pytest.approx(-70, abs=0.5)
    assert wander(joined(outputs)[1], b, range(7, 10), rate) < 0.05 * rate / RATE


def test_a_silent_loss_at_the_reference_is_blamed_on_it_when_all_pairs_see_it():
    a, b, c = wired()
    status, outputs = feed(
        {"a": np.delete(a, slice(10 * RATE, 10 * RATE + 733)), "b": record(b, 30), "c": record(c, -20)}
    )
    assert [event.text for output in outputs for event in output.events if event.kind == "slip"] == [
        "a lost 733 samples"
    ]
    assert [node.slips for node in status.nodes] == [1, 0, 0]


@pytest.mark.parametrize(
    "mistake",
    [
        lambda engine: engine.push("nobody", np.zeros(10)),
        lambda engine: engine.push("a", np.zeros((100, 2))),
        lambda engine: engine.push("a", np.zeros((2, 100), np.int16)),
        lambda engine: engine.push("a", np.zeros((2, 11 * RATE))),
        lambda engine: [engine.push("a", np.zeros((2, 10 * RATE))) for _ in range(5)],
        lambda engine: engine.join("b", channels=0),
        lambda _: Engine(outputs=["spectra"]),
        lambda _: Engine(hop=128, outputs=["sstft"]),
        lambda _: Engine(estimator="best"),
        lambda _: Engine(max_wait_s=float("nan")),
        lambda _: Engine(calibration={"a": float("nan")}),
        lambda _: Engine(rate=0),
        lambda _: Engine(live=True).poll(),
    ],
)
def test_a_callers_mistake_is_named(mistake):
    engine = Engine()
    engine.join("a", channels=2)
    with pytest.raises(UsageError):
        mistake(engine)
