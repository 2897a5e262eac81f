"""The paper's Algorithm 1: Monte Carlo over independent paths through a product formula."""
