"""The recorder: aligned audio into files that are readable at every moment."""
