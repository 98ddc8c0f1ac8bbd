# Power tracking in the scenario sector.
passages: 41
seeds: 5  # for the model bias
