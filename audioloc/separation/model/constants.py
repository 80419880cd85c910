"""The constants that both separators have. Where the two need different values, the twins stand side by side.

Each twin was tuned with its own separator. Constants of a step that only one separator has are beside that step.
"""

from enum import IntEnum
from typing import NamedTuple


class Mode(IntEnum):
    """Picks one of two twins: `POOL_DEG[mode]`."""

    OFFLINE = 0
    ONLINE = 1


class Twins(NamedTuple):
    offline: float
    online: float


# The STFT. Its window holds a room's early reflections, and is the longest with which a stream lags under 0.1 s.
WINDOW_S, HOP_S = 0.096, 0.032

# Dereverberation by weighted prediction error (WPE).
# The predictor's lags, the most useful first. Anything more recent is speech and early reflections, which are to stay.
# Neighbouring frames overlap so much that, further back, every second one says nearly all.
WPE_LAGS_S = (0.064, 0.096, 0.128, 0.192, 0.256, 0.16, 0.32, 0.384)
WPE_MEMORY_S = 32.0  # the time constant of forgetting
WPE_EXPONENT = 0.8  # a cell's weight is its variance to the minus this; 1 would be the Gaussian model
# The most inputs (lags times microphones) to a predictor. A stream starts with no frames, so it overfits sooner.
WPE_INPUTS = Twins(offline=42, online=32)
# The side tap that smooths the variances across bins. A stream cannot also smooth across frames, so it takes more.
WPE_SMOOTHING = Twins(offline=0.25, online=1 / 3)
# The variances' floor, as a share of the bin's mean power. A file's variances are of dry sound, and a stream's of wet.
WPE_FLOOR = Twins(offline=0.005, online=0.003)

# Nodes: the places along a talker's path that each have a spatial covariance.
NODE_DEG = 5.0  # their spacing
# Nodes share cells by a Gaussian kernel this wide. A stream's newest node has no cells yet, so it borrows further.
POOL_DEG = Twins(offline=6.0, online=10.0)
# The kernel is cut off at this many widths. A stream pools anew in every frame, so it cannot afford the far nodes.
POOL_CUTOFF = Twins(offline=6.0, online=2.5)

# The covariances' prior. A stream has fewer cells to go by, so its prior is broader and weighs more.
DIFFUSE_SHARE = Twins(offline=0.025, online=0.05)  # of a talker's covariance, for the reflections
PRIOR_CELLS = Twins(offline=1.5, online=2.0)  # pseudo-counts of a talker's own prior
MEAN_CELLS = Twins(offline=5.0, online=6.0)  # pseudo-counts of the mean covariance of all cells
# Pseudo-counts of the background's prior. A file needs it only in digital silence, and a stream also at its start.
BACKGROUND_CELLS = Twins(offline=1.5e-4, online=0.02)
SENSOR_NOISE = 0.03  # white noise beside the diffuse field, for the array's own errors

# The classes' prior probabilities.
INACTIVE_ODDS = 0.6  # of a talker whom the tracker does not hear: it misses quiet speech
MIN_PRIOR = 0.02  # added to each prior that is learnt, so that no class is ruled out for good
ENVELOPE_BINS = 100  # a voice's long-term spectrum is divided by its mean within this reach
# The exponent of the prior from that spectrum. While two cross, a stream has little else to tell them apart.
SPECTRUM_EXPONENT = Twins(offline=1.0, online=1.5)

# The background's power: noise and late reverberation.
NOISE_PEAK, NOISE_MEAN = 60, 20  # the noise's peaks and its mean, as multiples of its floor, which is a low quantile
LATE_FRAMES = 3  # after this long, sound counts as late reverberation
LATE_DECAY = 0.7  # of its power, per frame
LATE_RESIDUE = 0.03  # the share of that power which outlives dereverberation
