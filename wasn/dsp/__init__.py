"""Pure signal processing, a file for each method."""
