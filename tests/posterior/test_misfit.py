"""When a predictive check counts as missed, and which cause is then named."""

import pytest
from made_up import checks

from pystanfht.posterior.checks.misfit import (
    ODD_GAPS,
    OPENING,
    UNEXPLAINED,
    is_trial_settled,
    misfit_doubts,
    missed_checks,
)

WIDE_COUNTS = ("sd_count", None, 6, 3, 0)


@pytest.mark.parametrize(
    ("check", "at", "observed", "far", "near", "tail"),
    [
        ("mean_count", None, 10, 8.9, 9.1, 0.025),
        ("sd_count", None, 10, 7.9, 8.1, 0.01),
        ("event_free", None, 0.3, 0.24, 0.26, 0.005),
        ("mean_cumulative", 30, 10, 7.9, 8.1, 0),
        ("early_share", None, 0.3, 0.25, 0.27, 0),
        ("gap_at_most", 7, 0.3, 0.21, 0.23, 0),
        ("same_day_share", None, 0.2, 0.11, 0.13, 0),
    ],
)
def test_a_miss_must_be_both_large_and_rare(check, at, observed, far, near, tail):
    def missed(*figures):
        return list(missed_checks(checks((check, at, *figures))))

    assert missed(observed, far, tail) == missed(far, observed, 1 - tail) == [check]
    assert missed(observed, near, 0) == missed(observed, far, tail + 0.005) == []


@pytest.mark.parametrize(
    ("median", "tail", "needed"),
    [(0.5, 1e-9, 200), (0.5, 0.2, 200), (0.21, 0.001, 200), (0.5, 0.006, 1000), (0.5, 0.002, 4000)],
)
def test_only_a_finding_near_its_limit_needs_more_replicates(median, tail, needed):
    table = checks(("gap_at_most", 7, 0.2, median, tail)).assign(hdi_low=0.0, hdi_high=0.1)
    enough = [n for n in (200, 1000, 4000) if is_trial_settled(table.assign(replicates=n))]
    assert enough[0] == needed


def test_gaps_alone_are_shown_at_their_worst_and_blamed_on_their_shape():
    rows = [("gap_at_most", 2, 0.1, 0.2, 1), ("gap_at_most", 7, 0.2, 0.5, 1)]
    figures = "Gaps of up to 7 days: 20% observed, 50% predicted."
    assert misfit_doubts(checks(*rows)) == [
        f"{OPENING} {figures} A likely cause is that {ODD_GAPS}"
    ]


@pytest.mark.parametrize(
    ("row", "first_gap", "cause"),
    [
        (("rate_follow_up_correlation", -0.3, 0, 1), "renewal", "followed for less time"),
        (("rate_follow_up_correlation", 0.3, 0, 0), "renewal", "followed for more time"),
        (("rate_follow_up_correlation", 0.3, 0.5, 1), "renewal", UNEXPLAINED),
        (("rate_follow_up_correlation", 0.3, 0, 0.1), "renewal", UNEXPLAINED),
        (("rate_follow_up_correlation", 0.05, 0, 0), "renewal", UNEXPLAINED),
        (("same_day_share", 0.3, 0.3, 0.5), "renewal", "30% of the events were recorded at"),
        (("same_day_share", 0.1, 0.04, 0), "renewal", "10% of the events were recorded at"),
        (("same_day_share", 0, 0.03, 1), "renewal", "at most one event a day"),
        (("same_day_share", 0, 0.01, 1), "renewal", UNEXPLAINED),
        (("early_share", 0.28, 0.25, 0.02), "stationary", "events grow rarer"),
        (("early_share", 0.22, 0.25, 0.98), "stationary", "events grow more frequent"),
        (("early_share", 0.22, 0.25, 0.98), "renewal", "as if just after an event"),
    ],
)
def test_a_cause_is_named_only_on_its_own_evidence(row, first_gap, cause):
    (doubt,) = misfit_doubts(checks(WIDE_COUNTS, (row[0], None, *row[1:]), first_gap=first_gap))
    assert cause in doubt and "Another" not in doubt
