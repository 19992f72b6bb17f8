"""Every threshold on which a fit decides something, with its reason."""

# The search for the mode.
# A mode this close to the best in log density, and this many SDs from it, contends with it.
CONTENDER_LOG_DENSITY, CONTENDER_DISTANCE = 5.0, 3.0
# An optimiser that ends more than this many SDs short of a mode is restarted.
LARGEST_SHORTFALL = 0.3
# A rule serves until the frailties' variance about its guess grows or shrinks by this factor.
LARGEST_CHANGE = 1.5
# Two rounds usually settle it. More than this means that the mode lies along a ridge.
MOST_SEARCHES = 5

# The quadrature.
# A subject needs this many points over the square of the share of the guess that the narrowest
# frailties cover. With fewer, an optimiser or a chain follows their noise to narrower ones still.
POINTS_UNDER_FRAILTY = 4
# The subjects' errors add up as the root of their number. Where points must serve at any size,
# that need is for a trial of this size, and is scaled for others within these bounds.
USUAL_SUBJECTS, SIZE_FACTORS = 600, (0.35, 1.3)
# Past this many points a grid costs no more, unless its table moves with the parameters.
MOST_POINTS = 34
# With fewer subjects a grid is cheap, and the posterior too wide for points.
FEWEST_FOR_POINTS = 300
# If the narrowest frailties cover this share of the guess, the data bound even vague priors.
FIRM_SHARE = 0.4

# The subjects on whom the chains run.
# With 20 to 35, the chains left for places where the few and the many disagree.
FEWEST_CHOSEN = 100
# Choosing costs about a thousand passes over the trial, so it does not pay for a larger share.
MOST_CHOSEN = 0.5
# Subjects are added until their sum follows the total with this SD, which costs 4% of the draws.
SUBSET_SD = 0.2

# The check.
# A constant error leaves the posterior alone. One with this SD moves no mean by more posterior SDs.
TOLERATED_SD = 0.15
# Points that miss part of the posterior show first at its most extreme draws.
TOLERATED_WORST = 1.0
# Errors in the far tails are let pass if mending them would move no more probability than this.
TOLERATED_MOVE = 0.01
# Importance weights are trusted up to this Pareto k (Vehtari et al. 2024), from so many draws.
LARGEST_PARETO_K, FEWEST_DRAWS = 0.7, 100
# Resampling must keep this share of the effective draws, or it is better to sample again.
LEAST_EFFICIENCY = 0.7
# A failed choice adds its stray draws to the next one's points. After so many, all are taken.
MOST_CHOICES = 3

# The mixing.
# The limits at which a fit warns (Vehtari et al. 2021). Chains that miss them run again, longer.
MAX_R_HAT, MIN_ESS = 1.01, 400
# Beyond this they sit in different modes, and longer ones would only take longer to say so.
HOPELESS_R_HAT = 1.05
# A minor mode that a thousand draws visit once or twice is then visited about ten times.
THINNING = 6

# The warm-up.
# Iterations if only the step size is left to tune, and if Stan must learn the metric too.
SHORT_WARMUP, LONG_WARMUP = 100, 500
# Frailties' variances make funnels, in which Stan's usual 0.8 diverges. A mixture's posterior
# curves more sharply still, and so may that of a few heavy subjects, or one not yet rehearsed.
TARGET_ACCEPT, CAREFUL_ACCEPT = 0.85, 0.9
