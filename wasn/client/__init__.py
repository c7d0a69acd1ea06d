"""The public subscriber, and what is built on it: the recorder and the beamformer."""
