"""This package runs normal behaviour: what each sensor should read, what is abnormal, and the life of a call."""
