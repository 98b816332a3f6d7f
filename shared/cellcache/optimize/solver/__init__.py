"""The default method: a search for the policy, and a proof of how good it is."""
