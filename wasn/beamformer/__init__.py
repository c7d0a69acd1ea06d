"""A real-time beamformer that needs no geometry, and its outputs."""
