"""The paper's mechanism as written, truthful with no tolerance."""
