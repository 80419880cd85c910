"""Who said what: each talker's separated voice, cut into phrases, through Whisper, and back in order of time."""
