"""When frames go out, and how they are cut and transformed."""
