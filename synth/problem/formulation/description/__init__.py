"""What a problem says, as matrices: its model, constraints, steady state and layout of θ."""
