"""What is going on now, and what the people on call have said about it."""
