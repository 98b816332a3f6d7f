"""From caching probabilities to what each site holds, fetches and evicts."""
