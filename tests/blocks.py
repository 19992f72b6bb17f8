"""A synthetic sensor trial, whose subjects wear the sensor in blocks around their visits."""

import itertools

import numpy as np
import pandas as pd

import pystanfht as fht

VISITS, LENGTH = (0, 84, 168), 14


def rows(size=120, seed=1, ratios=(0.6, 0.6, 0.6), window=5, missed=0.15, dying=0.0):
    """Start-stop rows. Controls have 0.4 events a day, and the treated so many times that."""
    rng, records = np.random.default_rng(seed), []
    for subject, frailty in enumerate(rng.gamma(2, 0.5, size)):
        arm = ["control", "treated"][subject % 2]
        for visit, ratio in zip(VISITS, ratios, strict=True):
            if visit and rng.random() < dying:
                records[-1][-1] = 1
                break
            if visit and rng.random() < missed:
                continue
            start = visit + rng.integers(-window, window + 1) if visit else 0
            count = rng.poisson(0.4 * LENGTH * frailty * (ratio if arm == "treated" else 1))
            edges = start + np.array([0, *np.sort(rng.uniform(0, LENGTH, count)), LENGTH])
            for a, b in itertools.pairwise(edges):
                records.append([subject, a, b, int(b < edges[-1]), arm, visit, 0])
    return pd.DataFrame(records, columns=["id", "start", "stop", "event", "arm", "visit", "died"])


def read(table, **options):
    options |= {"start": "start", "stop": "stop", "unit": 0, "allow_breaks": True}
    if "death" not in options:
        table = table.drop(columns="died")
    return fht.read_events(table.drop(columns="visit"), **options)


def by_visit(table):
    """The mean count of those who wore the sensor, as (arm, visit)."""
    counts = table.groupby(["arm", "visit", "id"])["event"].sum()
    return counts.groupby(["arm", "visit"]).mean().unstack()
