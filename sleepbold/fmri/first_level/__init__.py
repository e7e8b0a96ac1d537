"""One run's general linear model."""
