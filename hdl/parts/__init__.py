"""What the cores are made of. None of it is public."""
