import gc
import multiprocessing
import os
import signal
import sys

import numpy as np
import pytest

from tests.harness import write_wav
from tests.offline.recordings import read_audio
from wasn.offline import jobs
from wasn.offline.placing import placement
from wasn.offline.workers import ahead
from wasn.sim.clock import record
from wasn.sim.room import sound_field

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks workers")


def test_what_fails_in_a_worker_is_left_out_without_a_word(capfd):
    def work(number):
        if number == 2:
            os.kill(os.getpid(), signal.SIGKILL)
        return 12 // number, os.getpid()

    results = ahead(work, range(5), 2, lambda share: None)
    assert {number: value for number, (value, _) in results.items()} == {1: 12, 3: 4, 4: 3}
    assert os.getpid() not in {pid for _, pid in results.values()}
    assert capfd.readouterr() == ("", "")


def test_a_worker_frees_none_of_the_parent_s_garbage():
    freed_by = []

    class Decoder:
        def __del__(self):
            freed_by.append(os.getpid())

    def work(number):
        gc.collect()
        return os.getpid() in freed_by

    gc.disable()
    try:
        decoder = Decoder()
        decoder.cycle = decoder
        del decoder
        assert ahead(work, range(2), 2, lambda share: None) == {0: False, 1: False}
    finally:
        gc.enable()


def test_ctrl_c_leaves_no_worker_behind():
    def progress(share):
        if share:
            raise KeyboardInterrupt

    before = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt):
        ahead(lambda number: number and signal.pause(), range(3), 2, progress)
    assert set(multiprocessing.active_children()) <= before


def test_workers_do_all_the_pairs_and_change_no_sample(tmp_path, monkeypatch):
    field = sound_field(14, 4, 0)
    paths = [write_wav(tmp_path / f"{node}.wav", record(sound, 30 * node)) for node, sound in enumerate(field)]
    measure, measured_here, outputs = placement.measure, [], []
    monkeypatch.setattr(placement, "WORTH_WORKERS", 0)
    monkeypatch.setattr(placement, "measure", lambda *arguments: measured_here.append(cores) or measure(*arguments))
    for cores in (1, 2):
        monkeypatch.setattr(jobs, "usable_cores", lambda cores=cores: cores)
        jobs.sync_files(paths, tmp_path / f"out{cores}.wav", None, None, False, "auto", lambda task, share: None)
        outputs.append(read_audio(tmp_path / f"out{cores}.wav")[0])
    assert measured_here == [1] * 6
    assert np.array_equal(*outputs)
