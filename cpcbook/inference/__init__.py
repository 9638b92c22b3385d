"""The hypothesis tests that users call, their influence functions, and the classifier."""
