"""Does it pay on my traffic? Later requests, played against what was cached before them."""
