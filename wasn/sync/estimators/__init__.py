"""Measuring one node against the reference from the sound alone. `wasn.sync.pair` says what an estimator does."""
