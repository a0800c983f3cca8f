"""What two posed images have in common, and so what a method should match."""
