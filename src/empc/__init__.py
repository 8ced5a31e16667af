"""empc compiles a constrained linear control problem into gateware and firmware."""
