"""Trust-region sequential quadratic programming (SQP), with cuts for its bound."""
