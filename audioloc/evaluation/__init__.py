"""Many runs at once: sweeps over rooms, batches of recordings, and the papers' experiments."""
