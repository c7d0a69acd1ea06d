"""What the tests of the live engine share."""

import numpy as np

from tests.engine.simulated_network import Network

PPM = {"a": 10, "b": 70, "c": -50}
ALIGNED = 0.1  # samples


def locked(ppm=PPM, seconds=10, **options):
    network = Network(ppm, **{"reference": "a", "keep": True} | options)
    network.run(seconds)
    assert set(states(network)) == {"locked"}
    network.events.clear()
    network.outputs.clear()
    return network


def states(network):
    return [node.state for node in network.engine.status().nodes]


def offsets(network):
    return np.array([network.offset(name, "b") for name in network.devices])


def events(network, *kinds):
    return [(event.kind, event.node) for event in network.events if event.kind in kinds]


def frames(network):
    """Each frame's time of release, first sample, and channels."""
    return [
        (time_s, run.sample + number * network.engine.hop, run.channels)
        for time_s, output in network.outputs
        for run in output.stft
        for number in range(len(run.spectra))
    ]


def latencies_s(network):
    length_s = network.engine.size / network.rate
    return [now_s - run.time_ns / 1e9 - length_s for now_s, output in network.outputs for run in output.stft]


def flips(network, row):
    return np.count_nonzero(np.diff([channels[row].valid for _, _, channels in frames(network)]))


def assert_unbroken(network, longest_gap_s=0.3):
    times_s, samples, _ = zip(*frames(network), strict=True)
    assert len({run.stream for _, output in network.outputs for run in output.stft}) == 1
    assert set(np.diff(samples)) == {network.engine.hop}
    assert np.diff([network.outputs[0][0], *times_s, network.now_s]).max() <= longest_gap_s
