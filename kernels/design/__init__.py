"""Where to put points: Latin hypercubes, their growth, and what makes a design good."""
