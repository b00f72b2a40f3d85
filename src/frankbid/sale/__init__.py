"""The steps of a sale: from a list of sites to a seal that every bidder can check."""
