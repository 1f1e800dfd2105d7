"""A plant as the controller knows it: responses, state space, conditioning and soft sensors."""
