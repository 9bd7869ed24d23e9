"""Normal behaviour: what each sensor should read now, and whether it does. It stands before the filter."""
