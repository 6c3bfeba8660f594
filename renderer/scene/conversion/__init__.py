"""`render convert`: any input as a readable scene of ours, with its files in a folder beside it."""
