"""The public subscriber."""
