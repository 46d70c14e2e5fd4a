"""What a person sees during a long call, and the clock that times it."""
