"""Someone else's answer for a flight, and our estimates against it. The filter never sees any of it."""
