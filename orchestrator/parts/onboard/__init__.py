"""The types of controller and estimator."""
