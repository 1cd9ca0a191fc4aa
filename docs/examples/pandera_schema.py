"""A schema that passes a healthy batch, and stops one whose missingness depends on age."""

import pandera.pandas as pa
from pandera.errors import SchemaError

import pdmcar

schema = pa.DataFrameSchema(
    {"age": pa.Column(int), "hours": pa.Column(float, nullable=True)},
    checks=pa.Check.mcar(alpha=0.01, min_effect=0.05),
)
complete = pdmcar.example_frame()[["age", "hours", "owner"]]

healthy = complete.mcar.ampute("mcar", 0.1, columns="hours", rng=0)
print(f"Passed: {len(schema.validate(healthy))} rows")

broken = complete.mcar.ampute("mar_1_to_x", 0.1, columns="hours", controls="age", rng=0)
try:
    schema.validate(broken)
except SchemaError as error:
    print(f"Stopped: {error}")
