from benchmarks.soak import FAULTS, soak


def test_one_fault_of_each_kind_ends_locked_and_aligned_with_flat_memory():
    result = soak(seconds=0, faults=len(FAULTS), nodes=2)
    assert (result["states"], result["unlocked_after"], result["one_stream"]) == (["locked"] * 2, [], True)
    assert result["worst_move_samples"] < 0.1
    assert result["peak_mib_by_quarter"][-1] - result["peak_mib_by_quarter"][0] < 10
