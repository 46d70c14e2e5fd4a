"""What a user writes, and its reduction to the standard form ``P(zeta <= z(x))``."""
