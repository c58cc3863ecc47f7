"""What a study keeps: chunks, the result folder and performance measures."""
