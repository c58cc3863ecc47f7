"""What a study draws: models, generators and their true effects."""
