"""The analysis of a pattern of links. It sees no number, so one plan serves them all."""
