"""Results against known truth."""

from audioloc.scoring.assessment import FIGURES, Assessment, assess, score

__all__ = ["FIGURES", "Assessment", "assess", "score"]
