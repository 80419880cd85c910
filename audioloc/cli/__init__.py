"""The commands. Each one parses, calls and prints, and imports what is slow only when it runs."""
