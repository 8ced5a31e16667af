"""What a simulation gives: signals, figures and findings."""
