"""What every table is made of: its base class, the kinds of value, and shared checks."""
