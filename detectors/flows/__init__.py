"""Is work flowing? What counts of arrivals and completions add to a length."""
