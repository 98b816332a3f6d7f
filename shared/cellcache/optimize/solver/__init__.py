"""The default method, `auto`: a local search for the policy, with a proven bound."""
