"""What a log says of a policy: the scores, the reward model, clusters of rows, intervals and doubts."""
