"""This package makes charts as Plotly's JSON. The reports and the fleet page draw them with the same script."""
