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
  given: null
  cluster: null
  time: null
  progress: null
  columns: null
  exclude: null
  missing_values: null
  max_levels: 50
  dim: null
  ignore:
    suspected-codes:
    - x1
    - $date: '2020-01-02'
    stray-rows: null
  options:
    check_name: mcar
