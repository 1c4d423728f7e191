# Does the cup or the room decide when the tea can be drunk?
name: cup of tea
seed: 1
parameters:
  start: [85, 95]                                          # °C
  mass: {distribution: lognormal, mean: 0.25, std: 0.05}   # kg
  area: {distribution: lognormal, mean: 0.03, std: 0.004}  # m²
  air: [16, 26]                                            # °C
  film: {distribution: lognormal, mean: 14, std: 2}        # W/(m² K)
correlations:
  - [mass, area, 0.8]  # A larger cup has more of both.
simulation:
  function: model.py:tea
  outputs:
    wait: {unit: min}
    temperature: {axis: minutes, at: {from: 0, to: 180, count: 19}, unit: °C}
statistics:
  groups: {cup: [mass, area], room: [air, film]}
stop:
  outputs:
    wait: {rtol: 0.002}
budget: {runs: 300}
