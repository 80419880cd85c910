"""The model that says whether a talker is a known person."""
