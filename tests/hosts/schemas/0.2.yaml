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
  method: omnibus
  calibration: auto
  n_resamples: 1999
  rng: 0
  transform: null
  given:
  - x1
  - x2
  cluster: id
  time: visit
  progress: null
  columns: null
  exclude: null
  missing_values:
  - $duration: P99DT0H0M0S
  - $time: '1900-01-01T00:00:00'
  max_levels: 50
  dim: null
  options:
    check_name: mcar
