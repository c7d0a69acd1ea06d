"""Synchronizing and calibrating whole recordings, from files or from arrays."""
