"""A random trial reads back the same from any layout and format, and without a warning."""

import numpy as np
import pytest
from fuzz_reader import try_damaged
from trial_files import FORMATS, LAYOUTS, as_counted, histories, random_trial, write_trial

import pystanfht as fht


@pytest.mark.filterwarnings("error::pystanfht.DataWarning")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_random_trial_reads_back_the_same(tmp_path, layout):
    rng = np.random.default_rng(LAYOUTS.index(layout))
    for ending in FORMATS:
        trial = random_trial(rng)
        path, options = write_trial(trial, layout, ending, tmp_path)
        assert histories(fht.read_events(path, **options)) == as_counted(trial, layout), ending


def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path):
    outcomes = [try_damaged(seed, tmp_path) for seed in range(100)]
    assert set(outcomes) == {"read", "refused"}
