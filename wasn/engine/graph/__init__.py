"""Pairs of nodes as a graph: which to measure, what they say together, and who slipped. Live and offline alike."""
