"""How a statistic gets its p-value: deals, null worlds, studentising and stopping."""
