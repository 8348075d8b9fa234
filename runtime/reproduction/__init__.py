"""The disease-free state and the reproduction number, in constant and in periodic environments."""
