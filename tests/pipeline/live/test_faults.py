from benchmarks.faults import KINDS, WRAP, survive


def test_one_fault_of_each_kind_leaves_the_catalogue_as_it_would_have_been(tmp_path):
    counts, windows, rows = survive(tmp_path, rounds=1, faults=len(KINDS) + 1)
    assert set(counts) == {*KINDS, WRAP}
    assert windows >= 25
    assert rows >= 10
