"""From what was read to the algebra: the state, the reports in use, any trend."""
