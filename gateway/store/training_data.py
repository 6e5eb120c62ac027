from gateway.views.training_data import StoredTrainingData  # noqa: F401 - TEMPORARY
