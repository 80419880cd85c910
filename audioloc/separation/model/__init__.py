"""The spatial mixture that the offline and the online separator both fit."""
