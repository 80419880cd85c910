"""From a device's channels to sound microphone signals: `chain` for a stream, and `recording` for a file."""
