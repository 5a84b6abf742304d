"""The pages that compare() and explain() write, and their figures."""
