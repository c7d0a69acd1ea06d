"""The phase lock: `--estimator auto`. docs/phase-lock.md explains the method."""
