"""From directions to paths: motion, association and smoothing."""
