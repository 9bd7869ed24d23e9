"""Normal behaviour in service: what each sensor should read, what is abnormal, and the life of a call."""
