"""Questions about a model that take more, or less, than one solve."""
