"""From a call of `fit` to its result, with the checks of the data and of the estimates."""
