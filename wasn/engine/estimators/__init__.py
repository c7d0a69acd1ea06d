"""Measuring one node against the reference from the sound alone. `wasn.engine.pair` says what an estimator does."""
