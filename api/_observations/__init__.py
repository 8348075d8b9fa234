"""The rows of a table as observed series on a model's clock, and what the model predicts for them."""
