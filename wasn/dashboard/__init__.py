"""Is the array in sync? The answer as a web page, as Prometheus metrics and as a table in a terminal."""
