"""What a posterior predicts of profiles and patients, and the trials that it simulates."""
