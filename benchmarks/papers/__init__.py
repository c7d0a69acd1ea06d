"""The papers' experiments, a module for each. docs/papers.md has the results."""
