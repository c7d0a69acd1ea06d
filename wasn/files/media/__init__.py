"""Reads what FFmpeg reads, through PyAV: every audio track, each on the container's timeline."""
