"""What the formulations are built on: their base classes, conditions and common constraints."""
