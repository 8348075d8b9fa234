"""From a call of `optimize` or `strategies` to its result, with infections and costs counted."""
