"""Finding where each whole recording lies on the reference's timeline."""
