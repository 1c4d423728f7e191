"""Notices that a model was edited, so that runs of two models are never mixed unseen."""
