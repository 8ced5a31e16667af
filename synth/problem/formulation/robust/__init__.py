"""The allowance for disturbances, noise and rounding."""
