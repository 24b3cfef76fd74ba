"""The methods that came before the global solve, as honest baselines."""
