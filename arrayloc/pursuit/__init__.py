"""The greedy search for sources, and the models of the data that it runs on."""
