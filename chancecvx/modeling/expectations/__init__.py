"""``expectation``: in closed form up to the second moment, and otherwise as an average."""
