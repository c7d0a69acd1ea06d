from wasn.node.backlog import Backlog, Entry


def filled(sent, capacity=1000):
    backlog = Backlog(capacity)
    for index, was_sent in enumerate(sent):
        backlog.add(Entry(10 * index, 10 * index + 10, None), was_sent)
    return backlog


def test_what_is_acknowledged_is_let_go():
    backlog = filled([True] * 5)
    backlog.acknowledge(((0, 30),))
    assert (len(backlog), backlog.in_flight_samples, backlog.oldest_unsent) == (2, 20, None)


def test_a_block_that_a_later_one_overtook_is_sent_again():
    backlog = filled([True] * 5)
    backlog.acknowledge(((0, 10), (20, 40)))
    assert (backlog.oldest_unsent.start, backlog.in_flight_samples) == (10, 10)


def test_a_new_connection_gets_all_that_is_lacking_in_order():
    backlog = filled([True, False, True, True, False])
    backlog.resume(((0, 10), (20, 30)))
    assert [entry.start for entry in backlog.take_all()] == [10, 30, 40]


def test_it_is_bounded_whether_or_not_blocks_leave():
    unsent, unanswered = filled([False] * 500, 100), filled([True] * 500, 100)
    assert (len(unsent), unsent.oldest_unsent.start, unsent.given_up_samples) == (10, 4900, 4900)
    assert (len(unanswered), unanswered.in_flight_samples) == (10, 100)
