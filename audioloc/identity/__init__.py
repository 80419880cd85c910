"""From paths to people: which are echoes, and which belong to one talker."""
