"""The laws of random vectors, and of an event's rows in them."""
