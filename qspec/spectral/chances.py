"""The thresholds that all parts of the fit share, with the chance that noise alone crosses each."""

HINT = 2.0
"""Standard deviations that noise crosses in 1 run of 20. Enough to widen an error, not to claim."""
EVIDENT = 3.0
"""Standard deviations that noise crosses in 1 run of 400."""
BEYOND_DOUBT = 5.0
"""Standard deviations that noise crosses in 1 run of 2 million: for tests of many pairs at once."""
UNLIKELY = 1e-3
"""The chance below which an assumption about the noise is given up."""
ROUNDING = 2e-15
"""The relative error of a double after a few operations."""
TINY = 1e-300
"""Added to a length or a modulus, so that 0 can be divided by."""
