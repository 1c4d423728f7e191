# Which loses less heat: thick wool that soaks up moisture, or thin foam that does not?
name: Wool or foam
seed: 1
parameters:
  wind: [0, 8]
  air: {distribution: normal, mean: 8, std: 7}
  moisture: [0, 1]
  conductivity: {formula: dry * (1 + soaking * moisture)}
alternatives:
  wool: {insulation: 0.05, dry: 0.035, soaking: 0.6}
  foam: {insulation: 0.03, dry: 0.03, soaking: 0.05}
simulation:
  function: model.py:pipe
  outputs:
    loss: {unit: W/m}
    skin: {unit: °C}
stop:
  outputs:
    foam.loss - wool.loss: {atol: 0.05}
    foam.loss < wool.loss: {atol: 0.02}
budget: {runs: 500}
cluster: {kind: serial}
