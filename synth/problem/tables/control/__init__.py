"""The tables that say what the controller is to achieve."""
