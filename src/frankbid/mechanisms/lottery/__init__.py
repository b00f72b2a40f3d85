"""The convex-rounding mechanism, truthful up to a certified tolerance."""
