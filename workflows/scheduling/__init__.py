"""Which points to add and which runs to start: the ask/tell state machine and its pacing."""
