"""The report with controls that correct it, served on this computer."""
