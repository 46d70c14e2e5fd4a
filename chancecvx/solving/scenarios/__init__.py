"""The methods for constraints on outcomes. Each solves a sequence of ordinary problems."""
