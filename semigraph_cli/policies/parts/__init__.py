"""What the policies share: ridge models, sampling, scratch space, the roster and the saved format."""
