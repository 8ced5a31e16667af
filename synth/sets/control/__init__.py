"""Control invariant sets: those in which some allowed input can always keep the state."""
