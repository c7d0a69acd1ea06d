"""What each node sends: its samples, when they were captured, and whether its device behaves."""
