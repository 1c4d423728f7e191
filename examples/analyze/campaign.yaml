# The sag of a cantilever, from 64 earlier runs: orchestrate analyze campaign.yaml runs.csv
name: cantilever
parameters:
  load: {distribution: normal, mean: 900, std: 90}
  length: [1.8, 2.2]
  material: {choices: [steel, aluminium]}
statistics:
  exceedance: {sag: [25]}
