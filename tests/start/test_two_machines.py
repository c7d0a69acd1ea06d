import json
import re
from pathlib import Path
from signal import SIGINT

import psutil
import soundfile

from tests.harness import wait_for
from tests.pulse import microphones, needs_pulse
from tests.start.machines import two_machines


@needs_pulse
def test_two_commands_make_an_array_that_outlives_a_change_of_address(network):
    with two_machines(network) as (a, b), microphones() as sound_server:
        a.plug_in(sound_server, "a.monitor")
        b.plug_in(sound_server, "b.monitor")
        start = a.wasn("start")
        code = start.wait_for_output(r"wasn join (\S+)\n")[1]
        join = b.wasn("join", code)
        name = join.wait_for_output(r"Joined the fusion at 10\.77\.0\.1 as (\S+)\. ")[1]
        refused = b.wasn("record", "-o", network.folder / "refused.wav")
        start.wait_for_output("In sync")
        start.wait_for_output(r"Dashboard: +http://127\.0\.0\.1:8570/")
        join.wait_for_output(
            r"(?s)capturing from 'default'.*locked \(level: (-\d+ dBFS|no sound)\)"
        )  # pauses are zeros
        assert len(set(re.findall(r"wasn join (\S+)", start.output))) == 2
        assert refused.wait() == 1
        assert f"wasn invite {name} --allow-listening" in refused.output

        a.ip("address del 10.77.0.1/24 dev wlan0", "address add 10.77.0.9/24 dev wlan0")
        assert a.wasn("invite", name, "--allow-listening").wait() == 0
        wait_for(lambda: "10.77.0.9" in Path(b.home, "keys", "joined", f"node-{name}.json").read_text())
        watch = b.wasn("status", "--watch")
        record = b.wasn("record", "-o", network.folder / "heard.wav", "--seconds", "0.1")
        watch.wait_for_output("In sync")
        assert record.wait() == 0
        assert soundfile.info(network.folder / "heard.wav").channels == 2

        def is_back_filled():
            (status := a.wasn("status", "--json")).wait()
            return not any(node["lost_samples"] for node in json.loads(status.output)["nodes"])

        wait_for(is_back_filled)  # a node that is stopped before that fails
        children = psutil.Process(start.pid).children()
        assert len(children) == 3
        assert (join.stop(SIGINT), start.stop(SIGINT)) == (0, 0)
        assert not any(child.is_running() for child in children)
