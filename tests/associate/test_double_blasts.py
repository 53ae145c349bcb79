from benchmarks.location import double_blasts, results_of, tally


def test_most_simulated_double_blasts_are_both_located_with_no_template():
    tallies = [tally(blasts, results_of(block, [])) for blasts, block in double_blasts(12)]
    assert sum(located == 2 for located, _ in tallies) >= 11
    assert all(located for located, _ in tallies)
    assert not any(stray for _, stray in tallies)
