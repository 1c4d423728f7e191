# An integral over the unit cube, whose value is 0.0569867871.
name: integral
seed: 1
parameters:
  x: [0, 1]
  y: [0, 1]
  z: [0, 1]
simulation:
  function: model.py:integrand
stop: {rtol: 0.002}
budget: {runs: 10000}
