"""Whether each sensor is to be believed, and what has been learnt about it."""
