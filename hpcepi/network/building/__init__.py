"""Building a `Network` from the contact records that a reader returned, and from a roster."""
