"""What a log says of a policy: which rows depend on each other, the intervals, and the doubts."""
