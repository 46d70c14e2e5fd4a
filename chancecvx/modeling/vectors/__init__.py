"""The random vectors that users build: each checks its arguments, and makes a law of them."""
