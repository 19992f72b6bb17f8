"""Under the default first gap and rounding, no option falls onto stanli's slow interpreter."""

import leavers
import numpy as np
import pytest

import pystanfht as fht
from pystanfht.definition.problem import Problem
from pystanfht.sampling.engines import open_engine
from pystanfht.sampling.job import Job
from pystanfht.sampling.settings import Settings


@pytest.mark.parametrize(
    "options",
    [
        {"frailty": "shared"},
        {"frailty": "shared", "trend": "1", "link_dropout": True},
        {"frailty": "none", "trend": "1"},
        {"trend": "1", "link_dropout": True},
    ],
)
def test_the_series_at_every_step_are_compiled(options):
    """The suite makes stanli's warning an error."""
    model = fht.Model("arm", "1", structure="CS-N", first_gap="stationary", **options)
    leaving = {"dropout": "dropout"} if "link_dropout" in options else {}
    events = fht.read_events(leavers.table(8, seed=1), **leaving)
    method = "auto" if "frailty" in options else "latent"
    job = Job(
        Problem(model, events), Settings(seed=1, method=method, cores=1), open_engine("embedded")
    )
    loaded = job.load_to_sample(None).model
    assert np.isfinite(loaded.log_prob_grad(np.full(loaded.n_unconstrained, 0.1))[0])
