"""One invocation of a campaign: resuming it, the controller's loop, and dispatch."""
