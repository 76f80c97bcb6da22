"""Li and Henry's optimal-transport statistic."""
