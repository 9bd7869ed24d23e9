"""Raw events through the served code -> forecasts beside outcomes -> scores -> a verdict."""
