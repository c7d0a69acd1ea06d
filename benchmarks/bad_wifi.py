"""A node behind a bad link: 5% loss and 20 ± 15 ms of delay each way, and then a partition of 30 s.

    sudo .venv/bin/python -m benchmarks.bad_wifi

It needs Linux, and iproute2, nftables, vde-switch and vde-wirefilter. Everything runs in two network namespaces of its
own, so the machine's network is not touched. The reference is beside the fusion, and the far node comes in with a key.
Both hear the same sound, so that the far channel, once aligned, must equal the reference in every second.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from tests.harness import Network, joined_audio, lag_samples, wait_for
from wasn.sim.clock import record
from wasn.sim.room import sound_field
from wasn.wire import topics

RATE, SRO_PPM = 16_000, 70
LOCKED_S, CUT_S, HEALED_S, END_S = 15, 30, 60, 105
FUSION_ADDRESS, FAR_ADDRESS = "192.0.2.1", "192.0.2.2"


def run(*commands, prefix=()):
    for command in commands:
        subprocess.run([*prefix, *command.split()], check=True)


def set_loss(percent):
    chains = "".join(
        f"chain {hook} {{ type filter hook {hook} priority 0; ip {side} {FAR_ADDRESS} "
        + ("drop; }\n" if percent == 100 else f"numgen random mod 100 < {percent} drop; }}\n")
        # On the way out it is dropped in the bridge: a drop in its own machine would tell the sender at once.
        for hook, side in (("input", "saddr"), ("output", "daddr"))
    )
    subprocess.run(
        ["nft", "-f", "-"], input=f"flush ruleset\ntable bridge link {{\n{chains}}}\n", text=True, check=True
    )


def build_link(stack, folder):
    """Returns the command prefix that runs something at the link's far end."""

    def start(*command, **options):
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL, **options))
        stack.callback(process.kill)
        return process

    far_end = start("unshare", "--net", "sleep", "infinity")
    own = Path("/proc/self/ns/net").readlink()
    wait_for(lambda: Path(f"/proc/{far_end.pid}/ns/net").readlink() != own, "the far namespace")
    far = ("nsenter", f"--net=/proc/{far_end.pid}/ns/net")
    run("ip link set lo up", f"ip link add cable type veth peer name wlan netns {far_end.pid}")
    run(*(f"ip link add {bridge} type bridge" for bridge in ("near", "far")))
    run(*(f"ip tuntap add {tap} mode tap" for tap in ("tapnear", "tapfar")))
    run("ip link set tapnear master near", "ip link set tapfar master far", "ip link set cable master far")
    run(*(f"ip link set {link} up" for link in ("near", "far", "tapnear", "tapfar", "cable")))
    run(f"ip address add {FUSION_ADDRESS}/24 dev near")
    run(f"ip address add {FAR_ADDRESS}/24 dev wlan", "ip link set wlan up", "ip link set lo up", prefix=far)
    # Offloading would hand the filter several packets as one.
    run("ip link set near gso_max_segs 1")
    run("ip link set wlan gso_max_segs 1", prefix=far)
    start("vde_switch", "--hub", "--tap", "tapfar", "--sock", f"{folder}/hub", stdin=subprocess.PIPE)
    wait_for(Path(folder, "hub", "ctl").exists, "vde_switch")
    start("wirefilter", "-v", f"{folder}/hub:tap://tapnear", "-d", "20+15", stdin=subprocess.PIPE)
    set_loss(5)
    return far


def play(network, far):
    network.listen = f"tcp://{FUSION_ADDRESS}:0"
    network.fusion("--reference", "near", "--keys", network.keys)
    tap = network.tap(topics.AUDIO, topics.DELAYED, topics.DRIFT)
    sound, start_s = sound_field(END_S + 20, 1, seed=0)[0], time.time() + 4
    for name, ppm, prefix in (("near", 0, ()), ("far", SRO_PPM, far)):
        env = network.invite(name)
        network.play(name, record(sound, ppm), "--start-at", start_s, "--clock-ppm", ppm, prefix=prefix, env=env)
    for at_s, loss in ((CUT_S, 100), (HEALED_S, 5)):
        while time.time() < start_s + at_s:
            tap.read()
        set_loss(loss)
    tap.until(topics.Audio, lambda block: block.topic == "delayed" and block.sample > END_S * RATE, timeout_s=150)
    return tap, time.time() - start_s - END_S


def report(tap, behind_s):
    def output(topic, name):
        blocks = [block for block in tap.all(topics.Audio) if block.topic == topic]
        return [np.pad(part, (blocks[0].sample, 0)) for part in joined_audio(blocks, name)]

    (near, _), (far, valid), (_, live) = output("delayed", "near"), output("delayed", "far"), output("audio", "far")
    lacking = np.count_nonzero(~valid[LOCKED_S * RATE : END_S * RATE])
    trips_ms = [node.round_trip_ms for drift in tap.all(topics.Drift) for node in drift.nodes if node.name == "far"]
    print(f"The far node's round trip: {np.median([trip for trip in trips_ms if trip]):.0f} ms")
    print(f"Samples that the delayed output lacks: {lacking}. At the end it is {behind_s:.1f} s behind.")
    print(f"The live channel is back {live[HEALED_S * RATE :].argmax() / RATE:.1f} s after the link.")
    print("\n| | lag in samples: mean | spread | least correlation | valid, live |\n" + "|---" * 5 + "|")
    for label, span_s in (("before", (LOCKED_S, CUT_S)), ("during", (CUT_S, HEALED_S)), ("after", (END_S - 20, END_S))):
        seconds = [slice(at_s * RATE, (at_s + 1) * RATE) for at_s in range(*span_s)]
        lags = [lag_samples(near[second], far[second]) for second in seconds]
        alike = min(np.corrcoef(near[second], far[second])[0, 1] for second in seconds)
        share = np.mean([live[second] for second in seconds])
        print(f"| {label} | {np.mean(lags):.3f} | {np.std(lags):.3f} | {alike:.4f} | {share:.3f} |")
    return lacking


def inside_namespace():
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        far = build_link(stack, folder)
        sys.exit(1 if report(*play(stack.enter_context(Network(folder)), far)) else 0)


if __name__ == "__main__":
    if lacking := [tool for tool in ("unshare", "ip", "nft", "vde_switch", "wirefilter") if not shutil.which(tool)]:
        sys.exit(f"This benchmark needs {', '.join(lacking)}; the top of its file names the packages.")
    script = "from benchmarks.bad_wifi import inside_namespace; inside_namespace()"
    sys.exit(subprocess.call(["unshare", "--net", sys.executable, "-c", script]))
