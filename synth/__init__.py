"""From a control problem to integer tables and their certificate."""
