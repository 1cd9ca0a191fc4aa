schema_type: dataframe
api: pandas
columns:
  y:
    dtype: float64
    nullable: true
checks:
- alpha: 0.02
  min_effect: 0.05
  on_untestable: warn
  method: An
  calibration: permutation
  n_resamples: 499
  rng: 7
  transform: rank
  progress: false
  columns:
  - x0
  - x1
  - x2
  - y
  exclude: x1
  missing_values:
    y:
    - -999
    - refused
  max_levels: 12
  dim: null
  options:
    check_name: mcar
    title: Holes are harmless
