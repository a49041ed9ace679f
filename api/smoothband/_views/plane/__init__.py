"""Results that lie on a plane: their slices, and their values between the points."""
