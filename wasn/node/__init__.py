"""The node: captures from a sound card or a file, and sends it to the fusion."""
