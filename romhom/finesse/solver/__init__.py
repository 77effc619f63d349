"""What Finesse fills, handed to the blocks."""
