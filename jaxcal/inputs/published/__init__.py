"""What the other trial published: its baseline summary and its outcomes."""
