def features() -> None:
    """x"""
