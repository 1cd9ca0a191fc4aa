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
  rng: 0
  transform: null
  given:
  - $tuple:
    - x
    - 1
  - $date: '2020-01-02'
  cluster:
  - $tuple:
    - id
    - 0
  time:
  - day
  - hour
  progress: null
  columns: null
  exclude: null
  missing_values: null
  max_levels: 50
  dim: null
  options:
    check_name: mcar
