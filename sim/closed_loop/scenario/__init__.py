"""What the loop is put through: its setting, its starts, and the signals from outside."""
