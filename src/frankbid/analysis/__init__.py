"""Questions about an auction or an outcome: which mechanism, can a lie pay, is it right."""
