"""The grid of a map: its axes, its values between the pixels, its holes and its plausibility."""
