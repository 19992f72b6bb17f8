"""Heidelberger and Welch's (1983) tests that a chain has settled, and has run long enough."""

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy.special import binom, kve

LEVEL, RELATIVE_HALFWIDTH = 0.05, 0.1


def heidelberger_welch(chain: np.ndarray) -> dict[str, object]:
    """Discard a tenth of the chain at a time, up to four, until the rest looks stationary.

    The second half alone is never tested: it sets the scale, and so would nearly always pass.
    """
    spectrum = _spectrum_at_zero(chain[len(chain) // 2 :])
    for tenths in range(5):
        start = tenths * len(chain) // 10
        kept = chain[start:]
        bridge = np.cumsum(kept - kept.mean())
        p_value = bridge_p_value((bridge**2).mean() / len(kept) / spectrum) if spectrum else 0.0
        if p_value > LEVEL:
            break
    halfwidth = 1.96 * np.sqrt(_spectrum_at_zero(kept) / len(kept))
    is_stationary = p_value > LEVEL
    return {
        "hw_stationary": is_stationary,
        "hw_discarded": start,
        "hw_p": p_value,
        "hw_halfwidth": halfwidth,
        "hw_precise": is_stationary and halfwidth <= RELATIVE_HALFWIDTH * abs(kept.mean()),
    }


def chain_diagnostics(summary: pd.DataFrame, draws: np.ndarray) -> pd.DataFrame:
    """A row per parameter and chain. `draws` holds the summary's rows as (row, chain, draw)."""
    pooled = summary[["parameter", "component", "term", "r_hat", "ess_bulk", "ess_tail"]]
    tests = [
        {"chain": number, **heidelberger_welch(chain)}
        for chains in draws
        for number, chain in enumerate(chains)
    ]
    by_chain = pooled.loc[pooled.index.repeat(draws.shape[1])].reset_index(drop=True)
    return by_chain.join(pd.DataFrame(tests))


def bridge_p_value(statistic: float) -> float:
    """The chance that a Brownian bridge's mean square is larger (Anderson and Darling, 1952)."""
    if statistic > 10:  # the chance is under 1e-20
        return 0.0
    j = np.arange(30)
    y = (4 * j + 1) ** 2 / (16 * statistic)
    terms = abs(binom(-0.5, j)) * np.sqrt(4 * j + 1) * np.exp(-2 * y) * kve(0.25, y)
    return float(np.clip(1 - terms.sum() / (np.pi * np.sqrt(statistic)), 0, 1))


def _spectrum_at_zero(chain: np.ndarray) -> float:
    """n times the variance of the mean, from ArviZ's sum of autocorrelations."""
    if np.ptp(chain) == 0:
        return 0.0
    return float(chain.var(ddof=1) * len(chain) / array_stats.ess(chain[None], method="mean"))
