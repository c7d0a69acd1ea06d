"""The engine: aligns streams, and does no I/O."""
