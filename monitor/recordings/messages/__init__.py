"""This package turns a plant's messages into events, for the bridge. docs/how-to/bridge.md explains the mapping."""
