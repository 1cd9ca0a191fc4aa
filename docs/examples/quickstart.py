"""Test a small survey in which income is missing more often for older people."""

import pdmcar

df = pdmcar.example_frame()
print(df.mcar.test().summary())
