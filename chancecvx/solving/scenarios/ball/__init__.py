"""The methods for constraints over a Wasserstein ball."""
