"""The numerical routines. They take and return arrays, and know nothing of campaigns."""
