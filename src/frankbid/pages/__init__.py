"""Self-contained HTML pages: one for the seller, and a statement for each bidder."""
