schema_type: dataframe
api: pandas
columns:
  y:
    dtype: float64
    nullable: true
checks:
- alpha: 0.01
  min_effect: 0.0
  on_untestable: raise
  method: An2
  calibration: auto
  n_resamples: 1999
  rng: 3
  transform: null
  progress: null
  columns:
  - $tuple:
    - a
    - 1
  - $tuple:
    - b
    - 2
  exclude:
    $tuple:
    - b
    - 2
  missing_values:
    $items:
    - - 0
      - - .inf
    - - $tuple:
        - a
        - 1
      - - $time: '1900-01-01T00:00:00'
        - 1.0e-07
    - - $items
      - - true
  max_levels: 50
  dim: null
  options:
    check_name: mcar
