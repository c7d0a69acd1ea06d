"""Reading recordings as people have them, and writing results whole or not at all."""
