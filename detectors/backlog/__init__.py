"""Is a backlog building? Every rule "above X for Y" at once, set by the feed's own record."""
