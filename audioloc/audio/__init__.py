"""Files and devices as sources of blocks, and the streaming STFT."""
