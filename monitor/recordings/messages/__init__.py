"""From a plant's own messages to events, for the bridge. docs/how-to/bridge.md explains the mapping file."""
