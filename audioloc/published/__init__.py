"""The three published methods on sound. `narrowband` has their estimators on snapshots."""
