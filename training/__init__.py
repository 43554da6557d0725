"""Makes the weights of the network, from generated scenes: ``python -m training.train``."""
