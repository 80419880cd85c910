"""Voice models: sound in, a vector out, such that one speaker's vectors lie near each other."""
