"""Which fits a criterion may rank. `compare` and studies share this one rule."""

# Looser than the limits at which a fit warns: a total over all subjects, or an average over
# replicates, settles long before the least precise parameter does.
MAX_R_HAT, MIN_ESS = 1.05, 100


def sampling_faults(r_hat: float, ess: float, integration_passed: bool) -> list[str]:
    """Why a fit counts as unconverged, from its worst R-hat and bulk ESS. Each is a few words."""
    reasons = {
        f"not converged (R-hat {r_hat:.3f})": not r_hat <= MAX_R_HAT,
        f"too few effective draws ({ess:.0f})": not ess >= MIN_ESS,
        "inexact integration": not integration_passed,
    }
    return [reason for reason, holds in reasons.items() if holds]
