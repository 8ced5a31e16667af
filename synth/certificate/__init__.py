"""What is proved about the finished integer tables."""
