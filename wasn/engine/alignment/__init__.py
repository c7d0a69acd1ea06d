"""Where each node lies on the output's timeline, by what the sound and the clocks say."""
