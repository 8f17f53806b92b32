"""Block models of density from gravity data."""
