"""What is written for the machine's sake. It knows nothing of weights or trials."""
