"""The published methods' scenarios, and the folder that `audioloc reproduce` writes."""
