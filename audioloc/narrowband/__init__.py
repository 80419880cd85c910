"""Three published direction estimators and their baselines, on complex narrowband snapshots.

Snapshots are (samples, sensors). Angles are in degrees and lengths in wavelengths. On a line, the sensors
come in order of position, and angles run from broadside, positive towards the last sensor.
"""

from audioloc.narrowband.amend import amend
from audioloc.narrowband.autoregression import fit_ar, partial_autocorrelation
from audioloc.narrowband.baselines import cramer_rao_bound, mdl, past
from audioloc.narrowband.ekf import ekf, filter_arm, fuse_angles, pair_arms
from audioloc.narrowband.kalman_ar import JointEstimate, JointSettings, kalman_ar, real_transform
from audioloc.narrowband.learning import LearningCurves, learning_curves
from audioloc.narrowband.line import line_response
from audioloc.narrowband.null_space import LMS, NLMS, RLS, BlockRLS, NullSpace
from audioloc.narrowband.observer import Observer
from audioloc.narrowband.subspace import hankel_matrices, mense, newton_step, sumwe

__all__ = [
    "LMS",
    "NLMS",
    "RLS",
    "BlockRLS",
    "JointEstimate",
    "JointSettings",
    "LearningCurves",
    "NullSpace",
    "Observer",
    "amend",
    "cramer_rao_bound",
    "ekf",
    "filter_arm",
    "fit_ar",
    "fuse_angles",
    "hankel_matrices",
    "kalman_ar",
    "learning_curves",
    "line_response",
    "mdl",
    "mense",
    "newton_step",
    "pair_arms",
    "partial_autocorrelation",
    "past",
    "real_transform",
    "sumwe",
]
