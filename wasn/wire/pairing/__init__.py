"""How a new machine trades a short code for a key. See docs/protocol.md."""
