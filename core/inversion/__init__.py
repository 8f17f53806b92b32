"""What the inversions share."""
