"""From `Groups` to `Summary`: find outliers, choose the test, and run the steps."""
