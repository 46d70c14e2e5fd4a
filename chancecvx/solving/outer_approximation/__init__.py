"""Integer variables, by outer approximation."""
