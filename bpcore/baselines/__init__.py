"""The methods that BP is compared with, behind the same `fit` and `predict_bounds`. Internal."""
