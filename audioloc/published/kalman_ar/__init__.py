"""The Kalman/AR joint estimator, which both tracks and separates."""

from audioloc.published.kalman_ar.separator import KalmanArSeparator
from audioloc.published.kalman_ar.tracker import kalman_ar_tracker

__all__ = ["KalmanArSeparator", "kalman_ar_tracker"]
