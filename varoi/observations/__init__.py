"""From a table to reports: columns, units and times; then H, R and the checks."""
