"""Read a sale folder: its rules, the seller's tables, the replies and the seal."""
